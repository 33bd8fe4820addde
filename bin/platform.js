// Runs before anything else is loaded: in bin/run.js, in the single-file agent, and in an install from source.
if (process.platform === 'win32') {
  process.stderr.write(
    'Error: Pupistry does not run on Windows.\n' +
      '  Install and run it inside WSL: https://learn.microsoft.com/windows/wsl/install\n',
  );
  process.exit(1);
}
