// The package's types as a consumer's compiler sees them: from the built .d.ts files, through `exports`.
import { resolve } from 'node:path'
import { isIdentifier, SyntaxKind } from 'typescript/ast'
import { API, ModuleKind, SymbolFlags } from 'typescript/sync'
import manifest from '../../package.json' with { type: 'json' }

const ENTRIES = Object.entries(manifest.exports).filter(([, { types }]) => types !== undefined)

const byName = (a, b) => (a.name < b.name ? -1 : 1)

/** For each entry, the declarations of its exports, and then of all that they refer to. */
export function describeTypes() {
  const api = new API({ cwd: process.cwd() })
  try {
    const roots = ENTRIES.map(([, { types }]) => resolve(types))
    const program = api.createProgram(roots, { module: ModuleKind.NodeNext, types: [], noLib: true })
    const { checker } = program.getProject()
    const seen = new Set()
    return ENTRIES.map(([path], at) => {
      const module = checker.getSymbolAtLocation(program.getSourceFile(roots[at]))
      return describeEntry(checker, seen, manifest.name + path.slice(1), checker.getExportsOfModule(module))
    }).join('\n\n')
  } finally {
    api.close()
  }
}

function describeEntry(checker, seen, entry, exports) {
  const original = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  const statementsOf = (symbol) => symbol.declarations.map((handle) => statementOf(handle.resolve()))
  const reached = []
  const foreign = new Set()

  function follow(node) {
    node.forEachChild(follow)
    const symbol = isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined
    if (symbol === undefined) return
    const from = statementsOf(symbol)[0]?.moduleSpecifier?.text
    if (from !== undefined && !from.startsWith('.')) foreign.add(`import { ${symbol.name} } from '${from}'`)
    else {
      for (const statement of statementsOf(original(symbol))) {
        if (seen.has(statement)) continue
        seen.add(statement)
        reached.push({ name: original(symbol).name, statement })
        follow(statement)
      }
    }
  }

  const exported = exports.flatMap((symbol) =>
    statementsOf(original(symbol)).map((statement) => ({ name: symbol.name, statement })),
  )
  for (const { statement } of exported) seen.add(statement)
  for (const { statement } of exported) follow(statement)
  return [
    `// ${entry} exports ${exports
      .map(({ name }) => name)
      .sort()
      .join(', ')}`,
    ...[...foreign].sort(),
    ...exported.sort(byName).map(({ statement }) => `export ${print(statement)}`),
    ...(reached.length > 0 ? [`\n// ${entry} refers to these without exporting them`] : []),
    ...reached.sort(byName).map(({ statement }) => print(statement)),
  ].join('\n')
}

const statementOf = (node) => (node.parent.kind === SyntaxKind.SourceFile ? node : statementOf(node.parent))

const print = (statement) =>
  statement
    .getText()
    .replace(/\/\*.*?\*\//gs, '')
    .replace(/\s*\n/g, '\n')
    .replace(/^(export )?(declare )?/, '')
