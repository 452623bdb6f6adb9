// Whatever is in test/release/surface/ is promised to users: add to it with care, and change nothing in it lightly.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { expect, test } from 'vitest'
import { createProgram } from '../../src/cli/program.ts'
import { createServer } from '../../src/node/api/server.ts'
import { describeTypes } from './declarations.js'

const ADVICE =
  'The public surface has changed. If that is meant, run: npm run build && npx vitest run surface --update'

const expectSurface = (file, text) => expect(`${text}\n`).toMatchFileSnapshot(`surface/${file}`, ADVICE)

const program = createProgram()
const commands = [program, ...program.commands]
const fullName = (command) => (command === program ? 'ocior' : `ocior ${command.name()}`)

function describeParameter(name, { argChoices, defaultValue, mandatory, envVar }) {
  const facts = [
    mandatory && 'required',
    argChoices && `one of ${argChoices.join(', ')}`,
    defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
    envVar && `or $${envVar}`,
  ]
  return `  ${[name, ...facts.filter(Boolean)].join('; ')}`
}

function describeCommand(command) {
  const term = (argument) => {
    const name = argument.name() + (argument.variadic ? '...' : '')
    return argument.required ? `<${name}>` : `[${name}]`
  }
  // Some defaults depend on other flags, and so are stated only in the description.
  const stated = ({ description }) => /\(default: (.*)\)/.exec(description)?.[1]
  return [
    [fullName(command), ...command.aliases()].join(' | '),
    ...command.registeredArguments.map((argument) => describeParameter(term(argument), argument)),
    ...command.options.map((option) =>
      describeParameter(option.flags, { ...option, defaultValue: option.defaultValue ?? stated(option) }),
    ),
  ].join('\n')
}

test('the exported names and their types are as released', () => expectSurface('types.txt', describeTypes()))

test('the commands, their arguments and their flags are as released', () =>
  expectSurface('commands.txt', commands.map(describeCommand).join('\n\n')))

test('the HTTP routes are as released', async () => {
  const routes = []
  const watch = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => routes.push(`${url} ${method}`))
  subscribe('fastify.initialization', watch)
  const server = createServer({ committee: { protocol: 'hash', members: [{}], maxValueSize: 1 } }, 'token')
  unsubscribe('fastify.initialization', watch)
  await server.close()
  await expectSurface('routes.txt', routes.sort().join('\n'))
})

test.each(commands.map((command) => [fullName(command), command]))(
  '%s --help has an example',
  (name, command) => {
    let help = ''
    command
      .configureOutput({
        writeOut: (text) => {
          help += text
        },
      })
      .outputHelp()
    expect(help.split(/^Examples?:$/m)[1]).toContain(`${name} `)
  },
)
