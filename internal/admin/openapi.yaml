openapi: 3.1.0
info:
  title: pagekiln admin API
  version: "1"
  description: >
    Served on admin.listen. A request is checked as a whole before any of it is applied, and a 400 starts
    with the name of the field at fault. Unknown fields and parameters are errors. The listener also serves
    the dashboard at /, metrics at metrics.path, and, with the key, Go's profiles under /debug/pprof/.
servers: [{url: "http://127.0.0.1:10090"}]
security: [{key: []}]

paths:
  /internal/cache/invalidate:
    post:
      summary: Purge what matches any of the URLs, prefixes and tags
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/InvalidateRequest"}}}}
      responses: {"200": {$ref: "#/components/responses/Invalidated"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/invalidate-all:
    post:
      summary: Purge a whole host, in constant time
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/InvalidateAllRequest"}}}}
      responses: {"200": {$ref: "#/components/responses/Invalidated"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/recache:
    post:
      summary: Queue URLs to be filled
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RecacheRequest"}}}}
      responses: {"200": {$ref: "#/components/responses/Enqueued"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/sitemap:
    post:
      summary: Read a sitemap, and queue its pages that are new, changed or not stored
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SitemapRequest"}}}}
      responses: {"200": {$ref: "#/components/responses/SitemapResult"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/preview:
    post:
      summary: Render a URL once, as HTML and Markdown, and store nothing
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/PreviewRequest"}}}}
      responses: {"200": {$ref: "#/components/responses/Preview"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/urls:
    get:
      summary: List a host's entries
      description: Where few entries match, a page can be short or empty. The list ends when cursor is empty.
      parameters:
        - {name: host_id, in: query, required: true, schema: {type: integer}}
        - {name: cursor, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: search, in: query, schema: {type: string}, description: "Part of the URL, in any case"}
        - {name: prefix, in: query, schema: {type: string}, description: Start of the normalised URL}
        - {name: tag, in: query, schema: {type: string}}
        - {name: status, in: query, schema: {type: integer}}
        - {name: dimension_ids, in: query, schema: {type: array, items: {type: integer}}}
        - {name: kind, in: query, schema: {type: array, items: {enum: [render, ttl, http, opt_in]}}}
        - {name: only, in: query, schema: {type: array, items: {enum: [fresh, stale, degraded, noindex, errors]}}}
      responses: {"200": {$ref: "#/components/responses/Listing"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/summary:
    get:
      summary: Count the entries of one host, or of each
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: cursor, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses: {"200": {$ref: "#/components/responses/Summary"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/queue:
    get:
      summary: List a host's jobs
      parameters:
        - {name: host_id, in: query, required: true, schema: {type: integer}}
        - {name: cursor, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: state, in: query, schema: {type: array, items: {enum: [running, high, normal, bothit, failed]}}}
      responses: {"200": {$ref: "#/components/responses/Queue"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/inspect:
    get:
      summary: Show a URL's rule, its entries with their bodies, and what crawlers got
      parameters:
        - {name: url, in: query, required: true, schema: {type: string}}
        - {name: host_id, in: query, schema: {type: integer}}
      responses: {"200": {$ref: "#/components/responses/Inspection"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/cache/origin:
    get:
      summary: Fetch a URL from the site, with no render and no cache
      parameters:
        - {name: url, in: query, required: true, schema: {type: string}}
        - {name: host_id, in: query, schema: {type: integer}}
      responses: {"200": {$ref: "#/components/responses/OriginPage"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/activity:
    get:
      summary: The last ten minutes of this node, and its latest crawler requests
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: visits, in: query, schema: {type: integer, minimum: 0, maximum: 1000}, description: "Most visits; 0 spares the history the question. Default: limit"}
      responses: {"200": {$ref: "#/components/responses/Activity"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits:
    get:
      summary: List crawlers' visits to all nodes, newest first
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: cursor, in: query, schema: {type: string}}
      responses: {"200": {$ref: "#/components/responses/VisitList"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits/summary:
    get:
      summary: Count visits over time, for each crawler and verdict
      description: >
        The period is the last 24 hours unless from and to say otherwise.
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000}, description: "Most series. Default: all"}
        - {name: step, in: query, schema: {type: string}, description: "Such as 1h or 1d; it may make at most 400 steps. Default: an hour, or days for a period over 100 hours"}
      responses: {"200": {$ref: "#/components/responses/VisitSummary"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits/pages:
    get:
      summary: The most visited URLs; with status=4xx,5xx, the errors
      description: >
        Impostors are left out unless verdict names them.
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses: {"200": {$ref: "#/components/responses/PageList"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits/coverage:
    get:
      summary: Compare a host's sitemaps with the pages that crawlers have fetched
      description: >
        Sitemaps are read in the background: while reading is true, ask again.
        Impostors are left out unless verdict names them.
      parameters:
        - {name: host_id, in: query, required: true, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses: {"200": {$ref: "#/components/responses/Coverage"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits/impostors:
    get:
      summary: The networks that used a crawler's name falsely
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses: {"200": {$ref: "#/components/responses/ImpostorList"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/visits/last:
    get:
      summary: Each crawler's last visit to one URL
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, required: true, schema: {type: string}}
        - {$ref: "#/components/parameters/crawler"}
        - {$ref: "#/components/parameters/purpose"}
        - {$ref: "#/components/parameters/verdict"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/from"}
        - {$ref: "#/components/parameters/to"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses: {"200": {$ref: "#/components/responses/LastVisitList"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/problems:
    get:
      summary: List the open problems of rendered pages, the worst kinds first, and those of one group together
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/kind"}
        - {name: group, in: query, schema: {type: string}, description: "A group's id"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: cursor, in: query, schema: {type: string}}
      responses: {"200": {$ref: "#/components/responses/ProblemList"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/problems/groups:
    get:
      summary: The open problems by host, kind and cause, the worst kinds first
      description: >
        Of each kind it gives the 100 groups with the most pages. /status counts them all.
      parameters:
        - {name: host_id, in: query, schema: {type: integer}}
        - {name: url, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/kind"}
        - {name: group, in: query, schema: {type: string}, description: "A group's id"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000}, description: "Default: all"}
      responses: {"200": {$ref: "#/components/responses/ProblemGroups"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/scheduler/pause:
    post:
      summary: Stop every daemon from starting jobs
      responses: {"200": {$ref: "#/components/responses/Scheduler"}, default: {$ref: "#/components/responses/Refusal"}}
  /internal/scheduler/resume:
    post:
      summary: End a pause
      responses: {"200": {$ref: "#/components/responses/Scheduler"}, default: {$ref: "#/components/responses/Refusal"}}
  /status:
    get:
      summary: Members, pool, queues, stores and hosts
      responses: {"200": {$ref: "#/components/responses/Status"}, default: {$ref: "#/components/responses/Refusal"}}
  /recache:
    post:
      summary: Queue URLs at high priority, in the form that clients of prerender.io use
      description: The host's render key stands in for the admin key. Unknown fields are ignored.
      security: []
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/PrerenderRequest"}}
          application/x-www-form-urlencoded: {schema: {$ref: "#/components/schemas/PrerenderRequest"}}
      responses: {"200": {$ref: "#/components/responses/Enqueued"}, default: {$ref: "#/components/responses/Refusal"}}
  /health:
    get:
      summary: 200 while the process runs
      security: []
      responses: {"200": {$ref: "#/components/responses/Probe"}}
  /ready:
    get:
      summary: 200 while the node should get traffic, else 503
      security: []
      responses: {"200": {$ref: "#/components/responses/Probe"}, default: {$ref: "#/components/responses/Refusal"}}

components:
  securitySchemes:
    key: {type: apiKey, in: header, name: X-Internal-Auth}
  parameters:
    crawler: {name: crawler, in: query, schema: {type: array, items: {type: string}}, description: "Names, in any case"}
    kind: {name: kind, in: query, schema: {type: array, items: {enum: [render-failed, origin-error, degraded, redirect-loop, soft-404, bad-canonical, too-large, noindex-in-sitemap, no-title, broken-link, bad-structured-data, script-error, request-failed, duplicate-title, redirect-in-sitemap, second-opinion]}}}
    purpose: {name: purpose, in: query, schema: {type: array, items: {enum: [search, ai-training, ai-search, user-agent, preview, seo-tool]}}}
    verdict: {name: verdict, in: query, schema: {type: array, items: {enum: [verified, impostor, unknown]}}}
    status: {name: status, in: query, schema: {type: array, items: {type: string}}, description: "Codes such as 404, or classes such as 4xx"}
    from: {name: from, in: query, schema: {type: string}, description: "RFC 3339, a date in UTC, Unix seconds, or an age such as 7d"}
    to: {name: to, in: query, schema: {type: string}, description: "As from. A time is the first that is left out; a date is the last day that is included"}
  responses:
    Refusal:
      description: >
        400 for a faulty field, 401 for a wrong key, 409 if no node keeps a history or this one no problems, 413 past limits.admin_request,
        429 past recache.max_queued, 500 for a fault of the gateway, 502 when the site fails, 503 when Redis or the disk does.
        After a 503 the request can be repeated.
      content: {application/json: {schema: {properties: {success: {const: false}, message: {type: string}}}}}
    Invalidated:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Invalidated"}}}}}
    Enqueued:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Enqueued"}}}}}
    SitemapResult:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/SitemapResult"}}}}}
    Preview:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Preview"}}}}}
    Listing:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Listing"}}}}}
    Summary:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Summary"}}}}}
    Queue:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Queue"}}}}}
    Inspection:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Inspection"}}}}}
    OriginPage:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/OriginPage"}}}}}
    Activity:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Activity"}}}}}
    VisitList:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/VisitList"}}}}}
    VisitSummary:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/VisitSummary"}}}}}
    PageList:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/PageList"}}}}}
    Coverage:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Coverage"}}}}}
    ImpostorList:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/ImpostorList"}}}}}
    LastVisitList:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/LastVisitList"}}}}}
    ProblemList:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/ProblemList"}}}}}
    ProblemGroups:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/ProblemGroups"}}}}}
    Scheduler:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Scheduler"}}}}}
    Status:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Status"}}}}}
    Probe:
      description: Done
      content: {application/json: {schema: {properties: {success: {const: true}, data: {$ref: "#/components/schemas/Probe"}}}}}
  schemas:
    InvalidateRequest:
      type: object
      required: [host_id]
      properties:
        host_id: {type: integer}
        dimension_ids: {type: array, items: {type: integer}, description: "Empty: all"}
        urls: {type: array, items: {type: string}}
        prefixes: {type: array, items: {type: string}, description: "Starts of URLs, or of paths"}
        tags: {type: array, items: {type: string}, description: "From Surrogate-Key, Cache-Tag and the other tag headers"}
        soft: {type: boolean, description: "Make the entries stale in place of removing them"}
    InvalidateAllRequest:
      type: object
      required: [host_id]
      properties:
        host_id: {type: integer}
        dimension_ids: {type: array, items: {type: integer}, description: "Empty: all"}
        soft: {type: boolean, description: "Make the entries stale in place of removing them"}
    RecacheRequest:
      type: object
      required: [host_id, urls]
      properties:
        host_id: {type: integer}
        dimension_ids: {type: array, items: {type: integer}, description: "Empty: those that are rendered"}
        urls: {type: array, items: {type: string}}
        priority: {enum: [high, normal], default: normal}
    SitemapRequest:
      type: object
      required: [host_id, url]
      properties:
        host_id: {type: integer}
        dimension_ids: {type: array, items: {type: integer}, description: "Empty: those that are rendered"}
        url: {type: string}
        priority: {enum: [high, normal], default: normal}
        force: {type: boolean, description: "Queue unchanged pages too"}
    PreviewRequest:
      type: object
      required: [host_id, url]
      properties:
        host_id: {type: integer}
        url: {type: string}
        dimension_id: {type: integer, description: "Default: the first that is rendered"}
    PrerenderRequest:
      type: object
      properties:
        prerenderToken: {type: string}
        url: {type: string}
        urls: {type: array, items: {type: string}}
        adaptiveType: {type: string, description: "The name of a dimension"}
    Invalidated:
      type: object
      properties:
        host_id: {type: integer}
        entries_invalidated: {type: integer, description: "Absent for a whole host"}
    Enqueued:
      type: object
      properties:
        entries_enqueued: {type: integer, description: "Not counting those that were waiting already"}
        urls_skipped: {type: integer, description: "URLs whose rules store nothing"}
    SitemapResult:
      type: object
      properties:
        sitemaps: {type: integer}
        sitemaps_refused: {type: integer}
        urls_found: {type: integer}
        urls_unchanged: {type: integer}
        urls_skipped: {type: integer}
        entries_enqueued: {type: integer}
        problems: {type: array, items: {type: string}, description: "The first 20 causes"}
    Preview:
      type: object
      properties:
        status: {type: integer}
        markdown: {type: string}
        headers: {type: array, items: {type: string}}
        body: {type: string, description: "Up to 1 MiB"}
        truncated: {type: boolean}
        absent: {type: string, description: "Why there is no body"}
        render_ms: {type: integer}
        ended: {type: string}
        degraded: {type: string}
        noindex: {type: boolean}
        console_errors: {type: array, items: {type: string}}
        failed_requests: {type: array, items: {type: string}}
        second_opinion: {type: array, items: {type: string}, description: "What a quick render of the page got wrong"}
    Entry:
      type: object
      properties:
        url: {type: string}
        key: {type: string}
        dimension_id: {type: integer}
        kind: {enum: [render, ttl, http, opt_in]}
        markdown: {type: boolean}
        vary: {type: array, items: {type: string}}
        status: {type: integer}
        size: {type: integer}
        tags: {type: array, items: {type: string}}
        created_at: {type: string, format: date-time}
        expires_at: {type: string, format: date-time}
        fresh: {type: boolean}
        holders: {type: array, items: {type: string}}
        render_ms: {type: integer}
        ended: {type: string}
        degraded: {type: string}
        noindex: {type: boolean}
        console_errors: {type: array, items: {type: string}}
        failed_requests: {type: array, items: {type: string}}
        second_opinion: {type: array, items: {type: string}, description: "What a quick render of the page got wrong"}
    Listing:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Entry"}}
        cursor: {type: string}
    HostSummary:
      type: object
      properties:
        host_id: {type: integer}
        entries: {type: integer}
        bytes: {type: integer}
        fresh: {type: integer}
        stale: {type: integer}
        degraded: {type: integer}
        noindex: {type: integer}
        errors: {type: integer}
        by_kind: {type: object, additionalProperties: {type: integer}}
        by_dimension: {type: object, additionalProperties: {type: integer}}
        by_status: {type: object, additionalProperties: {type: integer}}
        counted_at: {type: string, format: date-time}
    Summary:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/HostSummary"}}
        cursor: {type: string}
    Job:
      type: object
      properties:
        url: {type: string}
        dimension_id: {type: integer}
        state: {type: string}
        priority: {type: string}
        at: {type: string, format: date-time, description: "When it is due, its lease ends, or it failed"}
        attempts: {type: integer}
        error: {type: string}
    Queue:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Job"}}
        cursor: {type: string}
        counts: {type: object, additionalProperties: {type: integer}}
        paused: {type: boolean}
    Setting:
      type: object
      properties:
        key: {type: string}
        value: {type: string}
    Rule:
      type: object
      properties:
        match: {type: array, items: {type: string}}
        source: {type: string}
        settings: {type: array, items: {$ref: "#/components/schemas/Setting"}}
    StoredPage:
      type: object
      properties:
        url: {type: string}
        key: {type: string}
        dimension_id: {type: integer}
        kind: {enum: [render, ttl, http, opt_in]}
        markdown: {type: boolean}
        vary: {type: array, items: {type: string}}
        status: {type: integer}
        size: {type: integer}
        tags: {type: array, items: {type: string}}
        created_at: {type: string, format: date-time}
        expires_at: {type: string, format: date-time}
        fresh: {type: boolean}
        holders: {type: array, items: {type: string}}
        render_ms: {type: integer}
        ended: {type: string}
        degraded: {type: string}
        noindex: {type: boolean}
        console_errors: {type: array, items: {type: string}}
        failed_requests: {type: array, items: {type: string}}
        second_opinion: {type: array, items: {type: string}, description: "What a quick render of the page got wrong"}
        headers: {type: array, items: {type: string}}
        body: {type: string, description: "Up to 1 MiB"}
        truncated: {type: boolean}
        absent: {type: string, description: "Why there is no body"}
    DimensionState:
      type: object
      properties:
        id: {type: integer}
        name: {type: string}
        action: {type: string}
        key: {type: string}
        entries: {type: array, items: {$ref: "#/components/schemas/StoredPage"}}
    Visit:
      type: object
      properties:
        time: {type: string, format: date-time}
        crawler: {type: string}
        purpose: {type: string}
        verdict: {enum: [verified, impostor, unknown]}
        user_agent: {type: string}
        host_id: {type: integer}
        dimension_id: {type: integer}
        url: {type: string}
        status: {type: integer}
        source: {type: string}
        cache: {type: string}
        tier: {type: string}
        reason: {type: string}
        took_ms: {type: number}
        cost_render: {type: boolean, description: "It set Chrome to work"}
        network: {type: string, description: "An impostor's /24 or /48"}
        eg_id: {type: string, description: "The node that answered"}
    MissingNode:
      type: object
      properties:
        eg_id: {type: string}
        why: {type: string, description: "Why its visits are not in the answer"}
    VisitList:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Visit"}}
        cursor: {type: string, description: "Empty at the end"}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    Tally:
      type: object
      properties:
        visits: {type: integer}
        hits: {type: integer, description: "Fresh or stale"}
        renders: {type: integer}
        statuses: {type: array, items: {type: integer}, description: "Counts of 1xx to 5xx"}
        took_ms: {type: number, description: "The sum of the times to answer"}
    CrawlerSeries:
      type: object
      properties:
        crawler: {type: string}
        purpose: {type: string}
        verdict: {enum: [verified, impostor, unknown]}
        last: {type: string, format: date-time}
        total: {$ref: "#/components/schemas/Tally"}
        steps: {type: array, items: {$ref: "#/components/schemas/Tally"}}
    VisitSummary:
      type: object
      properties:
        from: {type: string, format: date-time, description: "When the first step begins"}
        step_seconds: {type: integer}
        crawlers: {type: array, items: {$ref: "#/components/schemas/CrawlerSeries"}, description: "Most visits first, dropped ones included"}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    PageCount:
      type: object
      properties:
        url: {type: string}
        host_id: {type: integer}
        visits: {type: integer}
        last: {type: string, format: date-time}
        crawler: {type: string, description: "Of the last visit"}
        status: {type: integer, description: "Of the last visit"}
    PageList:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/PageCount"}}
        total: {type: integer}
        truncated: {type: boolean, description: "There were too many URLs to count, and the latest were counted"}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    Coverage:
      type: object
      properties:
        reading: {type: boolean, description: "The sitemaps are being read; the rest is of the reading before, if any"}
        read_at: {type: string, format: date-time}
        sitemaps: {type: array, items: {type: string}}
        problems: {type: array, items: {type: string}}
        listed: {type: integer, description: "Pages in the sitemaps"}
        never_fetched: {type: array, items: {type: string}, description: "Listed pages for which no chosen visit got a status below 400"}
        never_fetched_total: {type: integer}
        unlisted: {type: array, items: {$ref: "#/components/schemas/PageCount"}, description: "Fetched pages that are in no sitemap"}
        unlisted_total: {type: integer}
        mismatch: {type: string, description: "Set where sitemaps and crawlers spell the site's address differently, with the remedy"}
        truncated: {type: boolean, description: "There were too many URLs to count, and the latest were counted"}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    Impostor:
      type: object
      properties:
        network: {type: string}
        crawler: {type: string}
        visits: {type: integer}
        last: {type: string, format: date-time}
    ImpostorList:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Impostor"}}
        total: {type: integer}
        truncated: {type: boolean, description: "There were too many networks to count, and the latest were counted"}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    LastVisit:
      type: object
      properties:
        time: {type: string, format: date-time}
        crawler: {type: string}
        purpose: {type: string}
        verdict: {enum: [verified, impostor, unknown]}
        user_agent: {type: string}
        host_id: {type: integer}
        dimension_id: {type: integer}
        url: {type: string}
        status: {type: integer}
        source: {type: string}
        cache: {type: string}
        tier: {type: string}
        reason: {type: string}
        took_ms: {type: number}
        cost_render: {type: boolean, description: "It set Chrome to work"}
        network: {type: string, description: "An impostor's /24 or /48"}
        eg_id: {type: string, description: "The node that answered"}
        visits: {type: integer, description: "All of this crawler and verdict"}
    LastVisitList:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/LastVisit"}}
        missing_nodes: {type: array, items: {$ref: "#/components/schemas/MissingNode"}}
        dropped: {type: integer, description: "Visits of the period of which no row was kept"}
    Problem:
      type: object
      properties:
        host_id: {type: integer}
        kind: {type: string}
        severity: {enum: [error, warning]}
        url: {type: string}
        cause: {type: string, description: "What the pages of its group share. It may be empty"}
        detail: {type: string, description: "What was seen on this page"}
        advice: {type: string, description: "What to do"}
        since: {type: string, format: date-time}
        group: {type: string}
    ProblemList:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Problem"}}
        cursor: {type: string, description: "Empty at the end. Any node takes it"}
    ProblemExample:
      type: object
      properties:
        url: {type: string}
        detail: {type: string}
    ProblemGroup:
      type: object
      properties:
        id: {type: string, description: "The same on every node"}
        host_id: {type: integer}
        kind: {type: string}
        severity: {enum: [error, warning]}
        title: {type: string}
        cause: {type: string}
        advice: {type: string}
        pages: {type: integer}
        since: {type: string, format: date-time, description: "Of its oldest problem"}
        examples: {type: array, items: {$ref: "#/components/schemas/ProblemExample"}}
    ProblemGroups:
      type: object
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/ProblemGroup"}}
    ProblemCount:
      type: object
      properties:
        host_id: {type: integer}
        kind: {type: string}
        severity: {enum: [error, warning]}
        groups: {type: integer}
        problems: {type: integer, description: "A page counts once for each of its groups"}
    ProblemStatus:
      type: object
      properties:
        enabled: {type: boolean}
        open: {type: array, items: {$ref: "#/components/schemas/ProblemCount"}}
        error: {type: string, description: "Why they could not be counted"}
        bytes: {type: integer}
        checked: {type: integer, description: "This node's renders since its start"}
        dropped: {type: integer, description: "Those that could not be checked or recorded"}
        warning: {type: string, description: "Why renders are not being kept, or that a damaged file was set aside"}
        webhook_warning: {type: string, description: "Why the last POST to problems.webhook failed"}
    Inspection:
      type: object
      properties:
        host_id: {type: integer}
        url: {type: string}
        rule: {$ref: "#/components/schemas/Rule"}
        dimensions: {type: array, items: {$ref: "#/components/schemas/DimensionState"}}
        visits: {type: array, items: {$ref: "#/components/schemas/Visit"}}
    OriginPage:
      type: object
      properties:
        status: {type: integer}
        headers: {type: array, items: {type: string}}
        body: {type: string, description: "Up to 1 MiB"}
        truncated: {type: boolean}
        absent: {type: string, description: "Why there is no body"}
    Sample:
      type: object
      properties:
        time: {type: string, format: date-time}
        requests: {type: integer}
        hits: {type: integer}
        errors: {type: integer}
        renders: {type: integer}
        render_seconds: {type: number}
        jobs_waiting: {type: integer}
        tabs: {type: integer}
        busy: {type: integer}
        renders_queued: {type: integer}
    Crawler:
      type: object
      properties:
        name: {type: string}
        requests: {type: integer}
        sources: {type: object, additionalProperties: {type: integer}}
        statuses: {type: object, additionalProperties: {type: integer}}
    Activity:
      type: object
      properties:
        samples: {type: array, items: {$ref: "#/components/schemas/Sample"}}
        crawlers: {type: array, items: {$ref: "#/components/schemas/Crawler"}}
        visits: {type: array, items: {$ref: "#/components/schemas/Visit"}}
        cookies: {type: array, items: {$ref: "#/components/schemas/CookieCost"}}
    CookieCost:
      type: object
      description: A cookie that has kept requests from being hits
      properties:
        host_id: {type: integer}
        name: {type: string}
        set_by_origin: {type: boolean, description: "false: visitors send it"}
        requests: {type: integer}
    Scheduler:
      type: object
      properties:
        paused: {type: boolean}
    Probe:
      type: object
      properties:
        status: {type: string}
    Member:
      type: object
      properties:
        id: {type: string}
        addr: {type: string}
        roles: {type: array, items: {type: string}}
        self: {type: boolean}
        up: {type: boolean}
        tabs: {type: integer}
        busy: {type: integer}
    Daemon:
      type: object
      properties:
        running: {type: integer}
        done: {type: integer}
        retried: {type: integer}
        failed: {type: integer}
    Queues:
      type: object
      properties:
        paused: {type: boolean}
        counts: {type: object, additionalProperties: {type: integer}}
        daemon: {$ref: "#/components/schemas/Daemon"}
        error: {type: string}
    Stores:
      type: object
      properties:
        index: {type: string}
        index_up: {type: boolean}
        purge_doubt: {type: string, description: "Why this node may not know of every purge. Absent on a healthy one"}
        hot_pages: {type: integer}
        memory_bytes: {type: integer}
        memory_limit: {type: integer}
        disk_bytes: {type: integer}
        disk_limit: {type: integer}
        disk_errors: {type: integer}
        s3: {type: boolean}
        s3_queued: {type: integer}
        s3_errors: {type: integer}
    Dimension:
      type: object
      properties:
        id: {type: integer}
        name: {type: string}
    Host:
      type: object
      properties:
        id: {type: integer}
        domains: {type: array, items: {type: string}}
        proxied: {type: boolean}
        any_host: {type: boolean}
        dimensions: {type: array, items: {$ref: "#/components/schemas/Dimension"}}
        servers: {type: array, items: {$ref: "#/components/schemas/Server"}, description: "Those of its origin, as this node has found them"}
    Server:
      type: object
      properties:
        address: {type: string}
        state: {type: string, enum: [untried, up, down]}
        since: {type: string, format: date-time}
        error: {type: string, description: Why it is down}
    Totals:
      type: object
      properties:
        requests: {type: integer}
        hits: {type: integer}
        errors: {type: integer}
        renders: {type: integer}
        render_seconds: {type: number}
    PatientGroup:
      type: object
      properties:
        host_id: {type: integer}
        dimension_id: {type: integer}
        paths: {type: string, description: "Such as /products/*"}
        url: {type: string, description: "The page whose second opinion differed"}
        difference: {type: array, items: {type: string}}
        since: {type: string, format: date-time}
    EndlessRequest:
      type: object
      properties:
        host_id: {type: integer}
        pattern: {type: string, description: "The URL without its query, with * for each id in its path"}
        kind: {enum: [hangs, polls]}
        since: {type: string, format: date-time}
    Certificate:
      type: object
      properties:
        name: {type: string, description: "The domain, or the path of cert_file"}
        source: {enum: [acme, file]}
        expires: {type: string, format: date-time, description: "Absent until the certificate has been obtained"}
        warning: {type: string, description: "Why it could not be obtained, renewed or read, or that it expires soon"}
    History:
      type: object
      properties:
        enabled: {type: boolean}
        bytes: {type: integer}
        written: {type: integer, description: "Visits, since the start"}
        dropped: {type: integer, description: "Visits of which no row was kept, since the start"}
        warning: {type: string, description: "Why visits are not being kept, or that a damaged file was set aside"}
    Source:
      type: object
      description: An address list or a key directory
      properties:
        url: {type: string}
        kind: {enum: [list, keys]}
        crawlers: {type: array, items: {type: string}}
        entries: {type: integer}
        fetched: {type: string, format: date-time, description: "The last good fetch; absent before the first"}
        stale: {type: boolean, description: "That was too long ago for it to show an impostor"}
        error: {type: string, description: "Of the last try"}
        warning: {type: string, description: "What is wrong with it, and what follows from that"}
    Verification:
      type: object
      properties:
        enabled: {type: boolean}
        sources: {type: array, items: {$ref: "#/components/schemas/Source"}}
    Status:
      type: object
      properties:
        eg_id: {type: string}
        version: {type: string}
        roles: {type: array, items: {type: string}}
        time: {type: string, format: date-time}
        started_at: {type: string, format: date-time}
        ready: {type: boolean}
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        pool: {type: object, description: "Browsers, tabs, busy tabs, queued renders, restarts and memory"}
        queues: {$ref: "#/components/schemas/Queues"}
        stores: {$ref: "#/components/schemas/Stores"}
        hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
        totals: {$ref: "#/components/schemas/Totals"}
        patient_groups: {type: array, items: {$ref: "#/components/schemas/PatientGroup"}}
        endless_requests: {type: array, items: {$ref: "#/components/schemas/EndlessRequest"}}
        redis_warnings: {type: array, items: {type: string}, description: "What is wrong with the settings of Redis, each with its remedy"}
        certificates: {type: array, items: {$ref: "#/components/schemas/Certificate"}}
        history: {$ref: "#/components/schemas/History"}
        verification: {$ref: "#/components/schemas/Verification"}
        problems: {$ref: "#/components/schemas/ProblemStatus"}
        max_urls: {type: integer}
        max_request_bytes: {type: integer}
