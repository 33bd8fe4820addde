// Cron, containers and ssh often give no locale. Ruby then reads templates and command output as ASCII, and fails on the rest.
import { runProgram } from '../basics/program.js';

/**
 * A shell function, since `deploy` needs it on hosts. It prints the variable to set for Puppet, if any, as NAME=VALUE.
 * A UTF-8 locale that is named but not installed, as when ssh passes on a laptop's, is as good as none.
 */
export const NEEDED_LOCALE = `needed_locale() (
  named=\${LC_ALL:-\${LC_CTYPE:-\${LANG:-}}}
  case $named in
    '') variable=LANG ;;
    *[Uu][Tt][Ff]8* | *[Uu][Tt][Ff]-8*)
      case $(locale charmap) in UTF-8 | '') exit 0 ;; esac
      if [ -n "\${LC_ALL:-}" ]; then variable=LC_ALL; else variable=LC_CTYPE; fi
      ;;
    *) exit 0 ;;
  esac
  for name in C.UTF-8 en_US.UTF-8 $(locale -a | grep -i 'utf-*8$'); do
    case $(LC_ALL=$name locale charmap) in UTF-8 | '') echo "$variable=$name" && exit 0 ;; esac
  done
) 2>/dev/null </dev/null`;

/** The changes to Puppet's variables on this machine. */
export async function localeVariables(): Promise<Record<string, string>> {
  const { LC_ALL, LC_CTYPE, LANG } = process.env;
  const chosen = { LC_ALL, LC_CTYPE, LANG };
  const { stdout } = await runProgram('/bin/sh', ['-c', `${NEEDED_LOCALE}\nneeded_locale`], {
    cwd: '/',
    env: chosen,
  });
  const [, name, value] = /^(\w+)=(.+)$/m.exec(stdout.toString()) ?? [];
  return name === undefined || value === undefined ? {} : { [name]: value };
}
