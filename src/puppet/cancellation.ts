// A resource such as `reboot` can cancel the rest of a run. Puppet then exits as after a whole one, and its
// report marks what it left out just as it marks what a schedule or a tag left out. Only the process itself knows.

/** EX_TEMPFAIL, which Puppet never uses. */
export const CANCELLED_EXIT_CODE = 75;

export const CANCELLED_MESSAGE =
  'A resource cancelled the rest of the run, as a reboot does. Another run must finish it.';

/**
 * Facter loads it from a folder beside facts.d. The test of that folder leaves alone any Puppet that ours starts.
 * `exit`, unlike `exit!`, lets the other handlers run, and one of them is the reboot.
 */
export const CANCELLATION_HOOK = `if defined?(Puppet::Application) && File.identical?(Puppet[:pluginfactdest], File.join(__dir__, '../facts.d'))
  at_exit do
    succeeded = $!.is_a?(SystemExit) && [0, 2].include?($!.status)
    exit(${CANCELLED_EXIT_CODE}) if succeeded && Puppet::Application.stop_requested?
  end
end
`;
