import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { WAIT_FOR_GO, fakePuppetProgram } from '../../support/fake-puppet.js';

/**
 * Stands in for Puppet where only the bookkeeping is tested. It finds an error in each file named broken.pp, fails to compile,
 * and after `touch('hold')` it waits for `touch('go')`.
 */
export function fakeValidator() {
  const program = fakePuppetProgram(`
    case $2 in *compile.rb) exit 9 ;; esac
    grep -o '"path":"[^"]*"' | cut -d '"' -f 4 > "$DIR/paths"
    if [ -e "$DIR/hold" ]; then echo $$ > "$DIR/pid"; ${WAIT_FOR_GO}; fi
    echo "pupistry-event {\\"puppet\\":\\"$(cat "$DIR/version")\\",\\"ruby\\":\\"3\\"}"
    while read -r path; do
      case $path in
        *broken.pp) echo 'pupistry-event {"findings":[{"severity":"error","message":"Broken.","line":2,"column":3}]}' ;;
        *) echo 'pupistry-event {"findings":[]}' ;;
      esac
    done < "$DIR/paths"`);
  const setVersion = (version: string) => writeFileSync(join(dirname(program.path), 'version'), version);
  setVersion('7.0.0');
  return {
    ...program,
    setVersion,
    validated: () => program.read('paths').split('\n').filter(Boolean).sort(),
  };
}
