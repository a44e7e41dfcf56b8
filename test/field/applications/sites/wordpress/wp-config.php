<?php
define('DB_NAME', 'wordpress');
define('DB_USER', 'wordpress');
define('DB_PASSWORD', '');
define('DB_HOST', '127.0.0.1:' . getenv('DATABASE_PORT'));
define('WP_HOME', 'http://wordpress.localhost');
define('WP_SITEURL', WP_HOME);
define('WP_DEFAULT_THEME', 'twentytwentyone');
$table_prefix = 'wp_';

// No cron, and no request of WordPress's own, not even to this site.
define('DISABLE_WP_CRON', true);
$GLOBALS['wp_filter']['pre_http_request'][10][] = [
    'function' => fn () => new WP_Error('offline', 'This site makes no requests.'),
    'accepted_args' => 0,
];

// WordPress limits comments by address, so behind a proxy it needs the visitor's. Azure adds a port to it.
if (isset($_SERVER['HTTP_X_FORWARDED_FOR'])) {
    $_SERVER['REMOTE_ADDR'] = strtok($_SERVER['HTTP_X_FORWARDED_FOR'], ':,');
}

defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require_once ABSPATH . 'wp-settings.php';

if (file_exists(getenv('RUN') . '/faults')) {
    require ABSPATH . 'faults.php';
}
