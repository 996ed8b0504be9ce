// Writes the types of what the package exports into types/. It is slow, so only packing runs it.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const ENTRIES = ['libs/client/src/sdk.ts', 'libs/kit/src/index.ts'];
const OWN_IMPORT = /(from |import\(|import )(["'])((?:\.|@shiftwork\/)[^"']*)\2/g;

const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
const options = {
  ...ts.parseJsonConfigFileContent(config, ts.sys, '.').options,
  noEmit: false,
  noCheck: true,
  declaration: true,
  emitDeclarationOnly: true,
  rootDir: resolve('.'),
  outDir: resolve('types'),
  // What is found through node_modules would count as someone else's code, and be left out.
  paths: {
    '@shiftwork/*': [resolve('libs/*/src/index.ts')],
    '@shiftwork/ml/*': [resolve('libs/ml/src/*/index.ts')],
    '@shiftwork/methods/*': [resolve('libs/methods/src/*.ts')],
  },
};

const imported = new Set();
const written = new Set();

/** Our packages are not published, and Node's resolution wants extensions. */
function withFileImports(text, source) {
  return text.replace(OWN_IMPORT, (whole, keyword, _quote, name) => {
    const { resolvedModule } = ts.resolveModuleName(name, source, options, ts.sys);
    if (!resolvedModule) {
      return whole;
    }
    imported.add(resolvedModule.resolvedFileName);
    const path = relative(dirname(source), resolvedModule.resolvedFileName);
    return `${keyword}'./${path.replace(/\.ts$/, '.js')}'`;
  });
}

function write(path, text, _byteOrderMark, _onError, [source]) {
  written.add(source.fileName);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, withFileImports(text, source.fileName));
}

rmSync('types', { recursive: true, force: true });
const entries = ENTRIES.map((path) => resolve(path));
const { diagnostics } = ts.createProgram(entries, options).emit(undefined, write);
if (diagnostics.length > 0) {
  console.error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  process.exit(1);
}

// A user's compiler would take all that such a file exports for `any`, and say nothing.
const missing = [...imported].filter((file) => !written.has(file));
if (missing.length > 0) {
  console.error(`No types were written for ${missing.join(', ')}. Add each to "paths" here.`);
  process.exit(1);
}
