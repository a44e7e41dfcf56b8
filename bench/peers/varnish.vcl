vcl 4.1;

backend origin {
    .host = "{{.Origin}}";
}

sub vcl_backend_response {
    set beresp.ttl = 1d;
}
