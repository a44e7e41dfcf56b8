// Stock WordPress on nginx, PHP-FPM and MariaDB. It sends no cache headers with its public pages.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { freePort, run, startServer } from '../../servers.js'
import { FAULTS } from '../judge.js'
import { PASSWORD } from '../visitors.js'
import { articlePaths } from './common.js'

export default {
  name: 'wordpress',
  title: 'WordPress',
  carelessFaults: [FAULTS.cookie, FAULTS.guests, FAULTS.status],
  needs: ['nginx'],
  landings: ['/', ...articlePaths.map(article => `${article}/`)],
  links: '.site-title a, .entry-title a, .post-navigation a',
  parts: { main: 'main', surroundings: '.site-header nav, body:not(.home) .site-header, .widget-area, .site-footer' },
  tokens: /(?<=_wpnonce=)\w+|unapproved=\d+&moderation-hash=\w+/g,

  async start ({ folder, scratch, accounts }) {
    const [port, php, database] = [await freePort(), await freePort(), await freePort()]
    const env = { PORT: port, PHP_PORT: php, DATABASE_PORT: database, PWD: folder, RUN: scratch, LD_LIBRARY_PATH: path.join(folder, 'libraries'), PHP_INI_SCAN_DIR: '' }
    const here = { cwd: folder, env }
    const script = (...args) => run('./php', ['-c', 'php.ini', 'database.php', ...args], here)
    const nginxConfig = path.join(scratch, 'nginx.conf')
    fs.writeFileSync(nginxConfig, fs.readFileSync(path.join(folder, 'nginx.conf'), 'utf8').replace(/\$\{(\w+)\}/g, (_, name) => env[name]))
    fs.mkdirSync(path.join(scratch, 'data'))

    await startServer('wordpress-mariadb', 'root/usr/sbin/mariadbd', [
      '--no-defaults', `--user=${os.userInfo().username}`, `--basedir=${folder}/root/usr`, `--datadir=${scratch}/data`, `--socket=${scratch}/socket`,
      '--bind-address=127.0.0.1', `--port=${database}`, '--skip-name-resolve', '--skip-grant-tables', '--skip-innodb', '--default-storage-engine=MyISAM'
    ], { ...here, port: database })
    await script('fill', PASSWORD, ...accounts)
    await startServer('wordpress-php', './php-fpm', ['--nodaemonize', '--allow-to-run-as-root', '-c', 'php.ini', '-y', `${folder}/php-fpm.conf`], { ...here, port: php })
    await startServer('wordpress-nginx', 'nginx', ['-p', scratch, '-e', 'stderr', '-c', nginxConfig], { port })
    return { port, reset: () => script('reset'), plantFaults: () => fs.writeFileSync(path.join(scratch, 'faults'), '') }
  },

  greeting: name => name ? `#wp-admin-bar-my-account > a:has-text("${name}")` : 'body:not(:has(#wpadminbar))',

  async signIn (tab, { account }) {
    await tab.goto('/wp-login.php')
    await tab.locator('#user_login:focus').fill(account) // a script moves the focus there, and would take it from the password
    await tab.fill('#user_pass', PASSWORD)
    await tab.click('#wp-submit')
  },

  async signOut (tab) {
    await tab.goto(await tab.getAttribute('#wp-admin-bar-logout a', 'href'))
    await tab.click('#backtoblog a')
  },

  async sendForm (tab, { id, guest, note }) {
    if (!await tab.locator('#commentform').count()) await tab.goto(this.landings[1])
    await tab.fill('#comment', note)
    if (await tab.locator('#author').count()) {
      await tab.fill('#author', guest)
      await tab.fill('#email', `${guest}@example.com`)
      await tab.setChecked('#wp-comment-cookies-consent', id % 4 === 1) // without cookies, the URL shows the held comment
    }
    await tab.click('#submit')
    await tab.locator('.comment-content', { hasText: note }).waitFor()
  }
}
