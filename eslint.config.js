import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Top to bottom. A folder imports only from the rows below its own. */
const LAYERS = [
  ['commands'],
  ['cli'],
  ['doctor', 'fleet', 'preview', 'local', 'deploy'],
  ['build', 'release', 'agent', 'provision'],
  ['channel'],
  ['sources'],
  ['puppetfile', 'artifact', 'trust', 'store', 'hiera', 'puppet'],
  ['settings'],
  ['format'],
  ['basics'],
];

/** Code that runs as root on nodes never reaches the code that builds. */
const BUILDER_ONLY = ['sources', 'puppetfile'];
const NODE_SIDE = ['agent', 'channel'];

function layerRules() {
  return LAYERS.flatMap((row, depth) =>
    row.map((folder) => {
      const above = LAYERS.slice(0, depth + 1).flat();
      const barred = [...above, ...(NODE_SIDE.includes(folder) ? BUILDER_ONLY : [])].filter(
        (other) => other !== folder,
      );
      const path = `^(\\.\\.\\x2f)+(${barred.join('|') || '$^'})\\x2f`;
      const message = `src/${folder} may not import from: ${barred.join(', ')}.`;
      const patterns = [{ regex: path, message }];
      if (depth > 1) patterns.push({ group: ['@oclif/*'], message: 'Only commands know about oclif.' });
      return {
        files: [`src/${folder}/**/*.ts`],
        rules: {
          'no-restricted-imports': ['error', { patterns }],
          'no-restricted-syntax': [
            'error',
            { selector: `ImportExpression[source.value=/${path}/]`, message },
          ],
        },
      };
    }),
  );
}

export default typescript.config(
  { ignores: ['dist', 'coverage', '.tools'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**/*.ts', 'bench/**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      eqeqeq: 'error',
      'no-console': 'error',
    },
  },
  ...layerRules(),
);
