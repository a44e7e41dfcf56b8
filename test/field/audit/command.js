// Runs `pagekiln audit`, and compares problems with those that a site truly has.
import { run, scratchFolder } from '../servers.js'

// audit returns the report. The configuration says where on loopback the site's name leads.
export async function audit (binary, config, url, ...flags) {
  const { stdout } = await run(binary, ['audit', url, '-c', config, '--format', 'json', '--rate', '0', ...flags], { cwd: scratchFolder() })
  return JSON.parse(stdout)
}

// problemFaults takes the names of the true problems, and those found as { name, detail }.
export const problemFaults = (who, wanted, found) => [
  ...wanted.filter(name => !found.some(problem => problem.name === name)).map(name => `${who} missed ${name}`),
  ...found.filter(({ name }) => !wanted.includes(name)).map(({ name, detail }) => `${who} raised ${name}: ${detail}`)
]
