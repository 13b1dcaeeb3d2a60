import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

export default typescript.config(
  // The last of these is printed by `entity-lock types`.
  { ignores: ['dist', '.entity-lock', 'test/release/fixtures', 'examples/invoice/model.ts'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.jest } },
  { files: ['test/packaging/commonjs/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['test/browser/**/*.js', 'test/examples/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['examples/**/*.jsx'],
    languageOptions: { globals: globals.browser, parser: typescript.parser },
  },
  { files: ['test/**/*.ts', 'examples/**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      eqeqeq: ['error', 'always', { null: 'ignore' }],
    },
  },
);
