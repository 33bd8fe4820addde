import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Top to bottom. A folder imports only from the rows below its own. */
const LAYERS = [
  ['commands'],
  ['cli'],
  ['render'],
  ['doctor', 'fleet', 'preview', 'local', 'deploy'],
  ['build', 'release', 'inspect', 'agent', 'provision'],
  ['workstation', 'compose'],
  ['channel'],
  ['environment'],
  ['secrets'],
  ['hieracrypt', 'sharing'],
  ['sources'],
  ['puppetfile', 'artifact', 'trust', 'store', 'puppet'],
  ['connect'],
  ['hiera', 'query'],
  ['settings'],
  ['format'],
  ['facts'],
  ['basics'],
];

/** Code that runs as root on nodes never reaches the code that builds, or that reads a control repo. */
const FILES_WITH_GIT = ['hieracrypt/commit-data', 'workstation/recall'];
const BUILDER_ONLY = ['build', 'compose', 'sources', 'puppetfile', 'secrets', ...FILES_WITH_GIT];
const NODE_SIDE = ['agent', 'doctor', 'workstation', 'channel', 'environment', 'hieracrypt', 'sharing'];

function barImports(files, barred, depth) {
  const names = barred.filter((name) => !FILES_WITH_GIT.includes(name));
  const barredFiles = barred
    .filter((name) => FILES_WITH_GIT.includes(name))
    .map((name) => `|\\x2f${name.split('/')[1]}\\.js$`);
  const path = `^(\\.\\.\\x2f)+(${names.join('|') || '$^'})\\x2f${barredFiles.join('')}`;
  const message = `${files} may not import from: ${barred.join(', ')}.`;
  const patterns = [{ regex: path, message }];
  if (depth > 1) patterns.push({ group: ['@oclif/*'], message: 'Only commands know about oclif.' });
  return {
    files: [files],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', { selector: `ImportExpression[source.value=/${path}/]`, message }],
    },
  };
}

function layerRules() {
  return LAYERS.flatMap((row, depth) =>
    row.flatMap((folder) => {
      const above = LAYERS.slice(0, depth + 1)
        .flat()
        .filter((other) => other !== folder);
      const barred = new Set([...above, ...(NODE_SIDE.includes(folder) ? BUILDER_ONLY : [])]);
      const rule = barImports(`src/${folder}/**/*.ts`, [...barred], depth);
      const exempt = FILES_WITH_GIT.filter((file) => file.startsWith(`${folder}/`));
      return [rule, ...exempt.map((file) => barImports(`src/${file}.ts`, above, depth))];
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
