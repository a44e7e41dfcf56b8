<?php
// Usage: php database.php fill PASSWORD USER...   makes the site, its posts and its subscribers
//        php database.php reset                   removes the comments, which WordPress would not take twice
$database = new mysqli('127.0.0.1', 'wordpress', '', '', (int) getenv('DATABASE_PORT'));
if ($argv[1] === 'reset') {
    $database->query('TRUNCATE wordpress.wp_comments');
    exit;
}
$database->query('CREATE DATABASE wordpress');

// This replaces the function that mails the owner.
function wp_new_blog_notification() {}

define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = 'wordpress.localhost';
require 'root/usr/share/wordpress/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';
wp_install('Kettles', 'owner', 'owner@example.com', true);

// Avatars come from another site, and a notice of a comment looks up its author's address and sends mail.
foreach (['show_avatars', 'comments_notify', 'moderation_notify'] as $option) {
    update_option($option, 0);
}
$wp_rewrite->set_permalink_structure('/articles/%postname%/');
delete_option('rewrite_rules'); // made now, they would lack the new address of categories

wp_delete_post(1, true);
foreach (json_decode(file_get_contents('articles.json')) as $i => $article) {
    wp_insert_post([
        'post_name' => $article->slug,
        'post_title' => $article->title,
        'post_content' => $article->text,
        'post_date' => date('Y-m-d H:i:s', strtotime("2024-06-30 -$i days")),
        'post_status' => 'publish',
        'post_author' => 1,
    ]);
}
foreach (array_slice($argv, 3) as $name) {
    wp_create_user($name, $argv[2], "$name@example.com");
}
