openapi: 3.1.0
info:
  title: entity-lock
  version: '1'
  description: |
    Lock, edit and save entities that span several tables.

    Times are ISO 8601 in UTC. Replies under `/v1` are `Cache-Control: no-store` and never 304. Errors are RFC 9457
    problems with a `code`. Any request that carries a session's token extends that session. The trace id of a
    `traceparent` header goes into the request's audit lines.

    A trusted back end may add `Lock-Claims: {"tid": "north"}` to any request. The request is then held to the model's
    `scope`, and given its `context`, as a user with these claims would be. With any other credential it is 400.
servers:
  - url: .
security:
  - bearer: []
  - {}
paths:
  /v1/sessions:
    post:
      operationId: openSession
      summary: Open a session
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                user:
                  type: string
                  minLength: 1
                  maxLength: 256
                  description: Required, unless the credentials name the user. Then it is passed over.
                ttlSeconds: { type: integer, minimum: 1, maximum: 86400 }
                page:
                  type: boolean
                  default: false
                  description: |
                    The token may be handed to a browser. With no other credential it can send heartbeats, release the
                    session's locks and end the session. Everything else is 401.
      responses:
        '201':
          description: The session. Its token appears only here.
          content: { application/json: { schema: { $ref: '#/components/schemas/NewSession' } } }
        default: { $ref: '#/components/responses/Problem' }
  /v1/session:
    parameters: [{ $ref: '#/components/parameters/Session' }]
    get:
      operationId: getSession
      summary: Extend the session and list its locks
      parameters:
        - name: extend
          in: query
          schema: { type: boolean, default: true }
          description: With false, the session is not extended, so the request writes nothing.
      responses:
        '200': { $ref: '#/components/responses/Session' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: closeSession
      summary: End the session and release its locks
      responses:
        '204': { description: Ended. }
        default: { $ref: '#/components/responses/Problem' }
  /v1/session/heartbeat:
    post:
      operationId: heartbeat
      summary: Extend the session and list its locks
      parameters: [{ $ref: '#/components/parameters/Session' }]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                leaving: { type: boolean, description: 'The session ends in five seconds, unless it is used again.' }
      responses:
        '200': { $ref: '#/components/responses/Session' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/identity:
    get:
      operationId: getIdentity
      summary: What the credentials allow
      responses:
        '200':
          description: The caller.
          content: { application/json: { schema: { $ref: '#/components/schemas/Identity' } } }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities:
    get:
      operationId: describeModel
      summary: The model, with columns and types
      responses:
        '200':
          description: The root types that the caller may use.
          content:
            application/json:
              schema:
                type: object
                required: [entities]
                properties:
                  entities: { type: object, additionalProperties: { $ref: '#/components/schemas/EntityType' } }
                  resources:
                    { $ref: '#/components/schemas/Names', description: Types that are locked by name and have no data. }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}:
    parameters:
      - { name: type, in: path, required: true, schema: { type: string }, example: invoices }
    get:
      operationId: listEntities
      summary: Root rows, filtered and sorted
      parameters:
        - $ref: '#/components/parameters/Limit'
        - $ref: '#/components/parameters/After'
        - name: filter
          in: query
          style: deepObject
          explode: true
          description: '`filter[COLUMN]=V` for equality, or `filter[COLUMN][TEST]=V` with `eq`, `ne`, `lt`, `lte`, `gt`, `gte`, `contains` or `null`. All must hold.'
          schema: { type: object, additionalProperties: true }
        - name: sort
          in: query
          schema: { type: string }
          example: -issued_on,number
          description: Columns, with `-` before those that descend. Nulls come last, and the key decides ties.
        - name: q
          in: query
          schema: { type: string, maxLength: 200 }
          description: Words, each of which must be in a `search` column or in the label of a listed reference, whatever its case and accents.
        - name: timeZone
          in: query
          schema: { type: string }
          example: Europe/Berlin
          description: With it, a date in a filter on a timestamp stands for its whole day in that zone.
      responses:
        '200':
          description: A page. One of large rows is shorter than `limit`, and still has a `next`.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  next: { $ref: '#/components/schemas/Next' }
                  items:
                    type: array
                    items:
                      type: object
                      required: [path, data, locks]
                      properties:
                        path: { type: string }
                        data: { $ref: '#/components/schemas/Data' }
                        locks: { $ref: '#/components/schemas/Locks' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: createEntity
      summary: Create an entity with its children
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}/{rest}:
    description: |
      `{type}/{rest}` is an entity's path at any level: `invoices/7`, `invoices/7/positions/31`, `invoices/7/address`.
      A key is the key's columns in order, each percent-encoded, joined by commas. The slashes and commas between
      them are not encoded.

      A generated client encodes a slash in `rest`, so it reaches children through the four templates that follow.
      They are this same route, with a parameter for each segment.
    parameters:
      - { name: type, in: path, required: true, schema: { type: string }, example: invoices }
      - { name: rest, in: path, required: true, schema: { $ref: '#/components/schemas/Key' }, example: '7' }
      - { $ref: '#/components/parameters/OptionalSession' }
    get:
      operationId: displayEntity
      summary: Display mode
      description: A consistent read of the whole entity. It needs no session and takes no lock.
      responses:
        '200': { $ref: '#/components/responses/View' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: addEntity
      summary: Add a row to a collection
      description: The path ends in a collection's name. Locks on the new row's siblings are no obstacle.
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    put:
      operationId: updateEntity
      summary: Optimistic write under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '200': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: deleteEntity
      summary: Optimistic delete under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      responses:
        '204': { $ref: '#/components/responses/Deleted' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}/{key}/{child}:
    description: A path such as `invoices/7/address`.
    parameters:
      - { $ref: '#/components/parameters/Type' }
      - { $ref: '#/components/parameters/Key' }
      - { $ref: '#/components/parameters/Child' }
      - { $ref: '#/components/parameters/OptionalSession' }
    get:
      operationId: displayPart
      summary: Display mode
      responses:
        '200': { $ref: '#/components/responses/View' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: addChild
      summary: Add a row to a collection
      description: The path ends in a collection's name. Locks on the new row's siblings are no obstacle.
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    put:
      operationId: updatePart
      summary: Optimistic write under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '200': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: deletePart
      summary: Optimistic delete under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      responses:
        '204': { $ref: '#/components/responses/Deleted' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}/{key}/{child}/{childKey}:
    description: A path such as `invoices/7/positions/31`.
    parameters:
      - { $ref: '#/components/parameters/Type' }
      - { $ref: '#/components/parameters/Key' }
      - { $ref: '#/components/parameters/Child' }
      - { $ref: '#/components/parameters/ChildKey' }
      - { $ref: '#/components/parameters/OptionalSession' }
    get:
      operationId: displayChild
      summary: Display mode
      responses:
        '200': { $ref: '#/components/responses/View' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: addBelowPart
      summary: Add a row to a collection
      description: For a path that leads through a `one` child, and so has a collection's name as its last segment.
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    put:
      operationId: updateChild
      summary: Optimistic write under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '200': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: deleteChild
      summary: Optimistic delete under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      responses:
        '204': { $ref: '#/components/responses/Deleted' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}/{key}/{child}/{childKey}/{grandchild}:
    description: A path such as `invoices/7/positions/31/discount`.
    parameters:
      - { $ref: '#/components/parameters/Type' }
      - { $ref: '#/components/parameters/Key' }
      - { $ref: '#/components/parameters/Child' }
      - { $ref: '#/components/parameters/ChildKey' }
      - { $ref: '#/components/parameters/Grandchild' }
      - { $ref: '#/components/parameters/OptionalSession' }
    get:
      operationId: displayPartOfChild
      summary: Display mode
      responses:
        '200': { $ref: '#/components/responses/View' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: addGrandchild
      summary: Add a row to a collection
      description: The path ends in a collection's name. Locks on the new row's siblings are no obstacle.
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    put:
      operationId: updatePartOfChild
      summary: Optimistic write under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '200': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: deletePartOfChild
      summary: Optimistic delete under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      responses:
        '204': { $ref: '#/components/responses/Deleted' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/entities/{type}/{key}/{child}/{childKey}/{grandchild}/{grandchildKey}:
    description: A path such as `invoices/7/positions/31/taxes/2`.
    parameters:
      - { $ref: '#/components/parameters/Type' }
      - { $ref: '#/components/parameters/Key' }
      - { $ref: '#/components/parameters/Child' }
      - { $ref: '#/components/parameters/ChildKey' }
      - { $ref: '#/components/parameters/Grandchild' }
      - { $ref: '#/components/parameters/GrandchildKey' }
      - { $ref: '#/components/parameters/OptionalSession' }
    get:
      operationId: displayGrandchild
      summary: Display mode
      responses:
        '200': { $ref: '#/components/responses/View' }
        default: { $ref: '#/components/responses/Problem' }
    post:
      operationId: addBelowPartOfChild
      summary: Add a row to a collection
      description: For a path that leads through a `one` child, and so has a collection's name as its last segment.
      parameters: [{ $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '201': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    put:
      operationId: updateGrandchild
      summary: Optimistic write under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      requestBody: { $ref: '#/components/requestBodies/Data' }
      responses:
        '200': { $ref: '#/components/responses/Entity' }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: deleteGrandchild
      summary: Optimistic delete under an implicit lock
      parameters: [{ $ref: '#/components/parameters/IfMatch' }, { $ref: '#/components/parameters/IdempotencyKey' }]
      responses:
        '204': { $ref: '#/components/responses/Deleted' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/references/{place}/{column}:
    parameters:
      - name: place
        in: path
        required: true
        schema: { type: string }
        example: invoices.positions
        description: The type's names from the root down, joined by dots.
      - { name: column, in: path, required: true, schema: { type: string } }
    get:
      operationId: lookUp
      summary: The targets of a foreign key that the model lists under `references`
      parameters:
        - {
            name: q,
            in: query,
            schema: { type: string, maxLength: 200 },
            description: 'A key, or words that the label must all contain.',
          }
        - name: value
          in: query
          schema: { type: array, maxItems: 200, items: { type: string } }
          description: Only the rows with these keys.
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 200, default: 20 } }
        - $ref: '#/components/parameters/After'
      responses:
        '200':
          description: In the order of their labels, behind the row whose key is `q`.
          content:
            application/json:
              schema:
                type: object
                required: [items, more]
                properties:
                  more: { type: boolean, description: The limit has cut some off. }
                  next: { type: string, description: 'With `more`, the `after` for the following page.' }
                  items:
                    type: array
                    items:
                      type: object
                      required: [value, label]
                      properties: { value: { description: The key in its JSON form. }, label: { type: string } }
        default: { $ref: '#/components/responses/Problem' }
  /v1/locks:
    post:
      operationId: lock
      summary: Change mode
      description: Locks all the paths or none. A session that holds a lock does not wait for another.
      parameters: [{ $ref: '#/components/parameters/Session' }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              oneOf: [{ required: [paths] }, { required: [next] }]
              additionalProperties: false
              properties:
                paths: { type: array, minItems: 1, items: { type: string }, examples: [[invoices/7]] }
                mode: { enum: [exclusive, shared], default: exclusive }
                waitMs: { type: integer, minimum: 0, maximum: 60000, default: 0 }
                read:
                  type: boolean
                  default: true
                  description: With false, `entities` is empty, and a save needs a `version` in each change.
                takeOver:
                  enum: [own]
                  description: If all the holders in the way are the caller's own user, their locks end as `broken`.
                next:
                  type: object
                  description: In place of `paths`. Locks the first root entities that are free and match, and never waits.
                  required: [type]
                  additionalProperties: false
                  properties:
                    type: { type: string }
                    filter: { type: object, additionalProperties: true, description: 'By column, a value or tests.' }
                    sort: { $ref: '#/components/schemas/Names', description: 'Columns, with `-` to descend.' }
                    limit: { type: integer, minimum: 1, default: 1 }
      responses:
        '204': { description: No entity is free that matches `next`. }
        '201':
          description: The new lock, and its entities as read under it.
          content: { application/json: { schema: { $ref: '#/components/schemas/Grant' } } }
        '200':
          description: The session had this very lock. Its entities are read again.
          content: { application/json: { schema: { $ref: '#/components/schemas/Grant' } } }
        default: { $ref: '#/components/responses/Problem' }
    get:
      operationId: listLocks
      summary: Inspection, oldest first
      parameters:
        - name: path
          in: query
          schema: { type: array, maxItems: 100, items: { type: string } }
          description: Only locks on, above or below any of these paths. A type name alone stands for all its entities.
        - { name: user, in: query, schema: { type: string } }
        - { $ref: '#/components/parameters/Limit' }
        - { $ref: '#/components/parameters/After' }
      responses:
        '200':
          description: A page. For a caller who may use only some types it can be short, or empty, and still have a `next`.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: { $ref: '#/components/schemas/Locks' }
                  next: { $ref: '#/components/schemas/Next' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/locks/{id}:
    parameters: [{ $ref: '#/components/parameters/LockId' }]
    get:
      operationId: getLock
      summary: One lock
      responses:
        '200':
          description: The lock.
          content: { application/json: { schema: { $ref: '#/components/schemas/Lock' } } }
        default: { $ref: '#/components/responses/Problem' }
    delete:
      operationId: unlock
      summary: Unlock
      parameters: [{ $ref: '#/components/parameters/Session' }]
      responses:
        '204': { description: 'Released, or already gone.' }
        default: { $ref: '#/components/responses/Problem' }
  /v1/locks/{id}/save:
    post:
      operationId: save
      summary: Save atomically, then unlock
      description: A refused save writes nothing and keeps the lock.
      parameters:
        [
          { $ref: '#/components/parameters/LockId' },
          { $ref: '#/components/parameters/Session' },
          { $ref: '#/components/parameters/IdempotencyKey' },
        ]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [changes]
              additionalProperties: false
              properties:
                changes: { type: array, items: { $ref: '#/components/schemas/Change' } }
                keepLock: { type: boolean, default: false }
      responses:
        '200':
          description: Each changed path that still exists, as stored.
          content:
            application/json:
              schema:
                type: object
                required: [entities]
                properties: { entities: { $ref: '#/components/schemas/Entities' } }
        default: { $ref: '#/components/responses/Problem' }
  /v1/locks/{id}/break:
    post:
      operationId: breakLock
      summary: Break a lock
      description: For an admin, or another session of the holder's own user.
      parameters: [{ $ref: '#/components/parameters/LockId' }, { $ref: '#/components/parameters/OptionalSession' }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [reason]
              additionalProperties: false
              properties: { reason: { type: string, minLength: 1, maxLength: 1000 } }
      responses:
        '204': { description: Broken. }
        default: { $ref: '#/components/responses/Problem' }
  /v1/locks/{id}/release-request:
    post:
      operationId: requestRelease
      summary: Ask the holder to let go
      parameters: [{ $ref: '#/components/parameters/LockId' }, { $ref: '#/components/parameters/OptionalSession' }]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: { message: { type: string, maxLength: 1000 } }
      responses:
        '202': { description: A `release-requested` event is on its way. }
        default: { $ref: '#/components/responses/Problem' }
  /v1/events:
    get:
      operationId: events
      summary: Server-sent events
      description: Each event is named by its `type`, and its data is an `Event`. Missed events are not replayed.
      parameters: [{ $ref: '#/components/parameters/PathFilter' }]
      responses:
        '200':
          description: The stream.
          content: { text/event-stream: { schema: { type: string } } }
        default: { $ref: '#/components/responses/Problem' }
  /healthz:
    get:
      operationId: health
      summary: The process is alive
      security: []
      responses:
        '200': { $ref: '#/components/responses/Status' }
        default: { $ref: '#/components/responses/Problem' }
  /readyz:
    get:
      operationId: readiness
      summary: The service can work
      description: If it cannot, the problem's `detail` says why.
      security: []
      responses:
        '200': { $ref: '#/components/responses/Status' }
        default: { $ref: '#/components/responses/Problem' }
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      responses:
        '200':
          description: The text format.
          content: { text/plain: { schema: { type: string } } }
        default: { $ref: '#/components/responses/Problem' }
  /openapi.yaml:
    get:
      operationId: openApi
      summary: This document
      security: []
      responses:
        '200':
          description: YAML.
          content: { application/yaml: { schema: { type: string } } }
  /lock.js:
    get:
      operationId: lockElement
      summary: The element `<entity-lock>`, for a page of your own
      security: []
      responses:
        '200':
          description: One JavaScript module.
          content: { text/javascript: { schema: { type: string } } }
  /:
    get:
      operationId: console
      summary: The console
      security: []
      responses:
        '200':
          description: The page.
          content: { text/html: { schema: { type: string } } }
        default: { $ref: '#/components/responses/Problem' }
components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: An API key, an admin key or a JWT. With none configured, only loopback is answered and every caller is an admin.
  parameters:
    Session: { name: Lock-Session, in: header, required: true, schema: { type: string } }
    OptionalSession: { name: Lock-Session, in: header, schema: { type: string } }
    Type: { name: type, in: path, required: true, schema: { type: string } }
    Key: { name: key, in: path, required: true, schema: { $ref: '#/components/schemas/Key' } }
    Child: { name: child, in: path, required: true, schema: { type: string } }
    ChildKey: { name: childKey, in: path, required: true, schema: { $ref: '#/components/schemas/Key' } }
    Grandchild: { name: grandchild, in: path, required: true, schema: { type: string } }
    GrandchildKey: { name: grandchildKey, in: path, required: true, schema: { $ref: '#/components/schemas/Key' } }
    LockId: { name: id, in: path, required: true, schema: { type: string } }
    IfMatch:
      { name: If-Match, in: header, required: true, schema: { type: string }, description: The version in quotes. }
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      schema: { type: string }
      description: |
        Up to 255 characters, bare or quoted. For a day, a repeat of a stored write stores nothing. It gets the first
        status, the entities as they are now, and `Idempotency-Replayed: true`. The same key on another request is 422.

        Every reply names the store of keys in `Idempotency-Store`. A request that is sent again should repeat that
        header. If that store is gone, the answer is `outcome-unknown` and nothing is written.
    Limit: { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
    After: { name: after, in: query, schema: { type: string }, description: The `next` of the page before. }
    PathFilter:
      name: path
      in: query
      schema: { type: string }
      description: Only what is on, above or below this path. A type name alone stands for all its entities.
  headers:
    ETag: { schema: { type: string }, description: 'The version in quotes. It covers the data, not its locks.' }
  requestBodies:
    Data:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [data]
            properties: { data: { $ref: '#/components/schemas/Data' } }
  responses:
    Entity:
      description: The entity as stored.
      headers: { ETag: { $ref: '#/components/headers/ETag' } }
      content: { application/json: { schema: { $ref: '#/components/schemas/Entity' } } }
    View:
      description: The entity, and the locks on, above and below it.
      headers: { ETag: { $ref: '#/components/headers/ETag' } }
      content:
        application/json:
          schema:
            allOf: [{ $ref: '#/components/schemas/Entity' }]
            type: object
            required: [mode, locks]
            properties:
              mode:
                enum: [display, change]
                description: '`change` for a session whose exclusive lock covers the entity.'
              locks: { $ref: '#/components/schemas/Locks' }
    Deleted: { description: 'Deleted, with its children.' }
    Session:
      description: The session.
      content: { application/json: { schema: { $ref: '#/components/schemas/Session' } } }
    Status:
      description: It is.
      content:
        application/json:
          schema: { type: object, required: [status], properties: { status: { type: string } } }
    Problem:
      description: A refusal or a fault. A 503 has `Retry-After`, and a 405 `Allow`.
      content: { application/problem+json: { schema: { $ref: '#/components/schemas/Problem' } } }
  schemas:
    Time: { type: string, format: date-time }
    Next: { type: [string, 'null'], description: Null on the last page. }
    Names: { type: array, items: { type: string } }
    Key:
      description: A key of several columns is an array, in the key's order.
      oneOf: [{ type: string }, { type: array, items: { type: string } }]
    Data:
      type: object
      additionalProperties: true
      description: |
        Columns under their database names, and children under their model names. In a write, what is left out stays as
        it is, and a given collection is the whole collection. A child with `"$new": true` replaces a stored one that has
        its key, and inherits nothing from it.
    Entity:
      type: object
      required: [path, version, data]
      properties:
        path: { type: string, description: In the stored spelling. }
        version: { type: string, description: Opaque. Changes whenever anything visible in the subtree does. }
        data: { $ref: '#/components/schemas/Data' }
    Entities: { type: array, items: { $ref: '#/components/schemas/Entity' } }
    Change:
      type: object
      description: At or under a locked path.
      required: [path]
      additionalProperties: false
      properties:
        path: { type: string }
        data: { $ref: '#/components/schemas/Data' }
        delete: { const: true }
        version:
          type: string
          description: Of this path, or of the locked path above it. Default is the version last handed out with the lock.
      oneOf: [{ required: [data] }, { required: [delete] }]
    Lock:
      type: object
      required: [id, paths, mode, user, sessionId, acquiredAt, expiresAt, waiters]
      properties:
        id: { type: string }
        paths: { $ref: '#/components/schemas/Names' }
        mode: { enum: [exclusive, shared] }
        user: { type: string }
        sessionId: { type: string }
        acquiredAt: { $ref: '#/components/schemas/Time' }
        expiresAt: { $ref: '#/components/schemas/Time' }
        waiters: { type: integer, minimum: 0, description: How many queued requests conflict with it. }
        fence: { type: integer, description: Under `lease` only. Grows with each grant on an entity. }
        blocking:
          $ref: '#/components/schemas/OutsideSessions'
          description: In inspection replies, for admins. Other applications that are waiting for this lock's rows.
    OutsideSessions:
      type: array
      items:
        type: object
        required: [application, login, since]
        additionalProperties: false
        properties:
          application: { type: string }
          login: { type: string }
          since: { $ref: '#/components/schemas/Time' }
    Locks: { type: array, items: { $ref: '#/components/schemas/Lock', unevaluatedProperties: false } }
    Grant:
      allOf: [{ $ref: '#/components/schemas/Lock' }]
      type: object
      required: [entities]
      properties: { entities: { $ref: '#/components/schemas/Entities' } }
      unevaluatedProperties: false
    NewSession:
      type: object
      required: [id, token, user, ttlSeconds, expiresAt]
      properties:
        id: { type: string, description: Public. }
        token: { type: string, description: Secret. Send it as `Lock-Session`. }
        user: { type: string }
        ttlSeconds: { type: integer }
        expiresAt: { $ref: '#/components/schemas/Time' }
    Session:
      type: object
      required: [id, user, ttlSeconds, expiresAt, locks]
      properties:
        id: { type: string }
        user: { type: string }
        ttlSeconds: { type: integer }
        expiresAt: { $ref: '#/components/schemas/Time' }
        locks: { $ref: '#/components/schemas/Locks' }
        ended:
          type: array
          description: The session's locks that were broken or expired lately, oldest first.
          items:
            type: object
            required: [id, reason]
            properties:
              id: { type: string }
              reason: { enum: [broken, expired] }
              by: { type: string }
              message: { type: string }
        requests:
          type: array
          description: Requests for the release of its locks. Each user's latest is listed, oldest first.
          items:
            type: object
            required: [lockId, by, at]
            properties:
              lockId: { type: string }
              by: { type: [string, 'null'] }
              message: { type: string }
              at: { $ref: '#/components/schemas/Time' }
    Identity:
      type: object
      required: [user, admin, readOnly, types]
      properties:
        scopeId:
          type: string
          description: Where the model has a `scope`. Opaque, and the same for callers that see the same rows.
        user: { type: [string, 'null'], description: Null where the caller names the user. }
        admin: { type: boolean }
        readOnly: { type: boolean }
        lockOnly: { type: boolean, description: 'May read and lock, but not write. Absent means false.' }
        types: { type: [array, 'null'], items: { type: string }, description: Null for all. }
    EntityType:
      type: object
      required: [name, table, key, foreignKey, one, unique, columns, children]
      properties:
        name: { type: string }
        table:
          type: object
          required: [schema, name]
          properties: { schema: { type: string }, name: { type: string } }
        key: { $ref: '#/components/schemas/Names' }
        foreignKey: { $ref: '#/components/schemas/Names' }
        parentForeignKey:
          $ref: '#/components/schemas/Names'
          description: The parent's columns that point at this part, where the key runs that way.
        softDelete: { type: string, description: The column that marks a row as deleted. }
        list:
          type: object
          description: The model's `list`. An empty one stands for the default.
          required: [columns, search, sort]
          properties:
            columns: { $ref: '#/components/schemas/Names' }
            search: { $ref: '#/components/schemas/Names' }
            sort: { $ref: '#/components/schemas/Names' }
        one: { type: boolean }
        unique: { type: array, items: { $ref: '#/components/schemas/Names' } }
        columns: { type: array, items: { $ref: '#/components/schemas/Column' } }
        children: { type: object, additionalProperties: { $ref: '#/components/schemas/EntityType' } }
    Column:
      type: object
      required: [name, type, kind, nullable, readOnly, hasDefault]
      properties:
        name: { type: string }
        type: { type: string, description: The database's name for it. }
        kind:
          enum:
            [
              integer,
              bigint,
              decimal,
              float,
              boolean,
              text,
              uuid,
              enum,
              date,
              time,
              datetime,
              datetimeoffset,
              duration,
              binary,
              json,
              array,
              other,
            ]
        nullable: { type: boolean }
        readOnly: { type: boolean }
        hasDefault: { type: boolean }
        values: { $ref: '#/components/schemas/Names', description: The labels of an enum. }
        maintained:
          enum: [counter, updatedAt, updatedBy, createdAt, createdBy, uuid]
          description: The service fills the column.
        comparable: { type: boolean, description: 'A list can be sorted by it, and filtered by more than `null`.' }
        reference:
          type: object
          description: It is a foreign key whose targets can be looked up.
          required: [label]
          properties: { label: { $ref: '#/components/schemas/Names' } }
        scope:
          const: true
          description: It decides whose row this is. A create fills it from the caller's claim, unless that is a trusted back end.
        fixed: { description: The value that the model's `where` gives the column in every row. }
    Event:
      type: object
      required: [type, at, paths, user]
      properties:
        type: { enum: [locked, saved, released, expired, broken, release-requested] }
        at: { $ref: '#/components/schemas/Time' }
        paths: { $ref: '#/components/schemas/Names' }
        user: { type: [string, 'null'], description: The holder or writer. }
        lock: { $ref: '#/components/schemas/Lock', description: Absent for a create or an optimistic write. }
        by: { type: string, description: Who broke the lock or asked for it. }
        reason: { type: string }
        message: { type: string }
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: { type: string }
        title: { type: string }
        status: { type: integer }
        code: { type: string }
        detail: { type: string }
        reason: { enum: [saved, released, expired, broken, connection-lost, unknown] }
        entities: { $ref: '#/components/schemas/Entities' }
        lock: { $ref: '#/components/schemas/Lock' }
        columns: { $ref: '#/components/schemas/Names' }
        limit: { type: integer }
        holders: { $ref: '#/components/schemas/Locks' }
        external: { type: boolean, description: Another application holds the rows. }
        place:
          type: integer
          minimum: 1
          description: At the end of a wait, the place in line. Asking again within two seconds keeps it.
        outside:
          $ref: '#/components/schemas/OutsideSessions'
          description: For admins. The other applications that hold the rows.
        errors:
          type: array
          minItems: 1
          maxItems: 100
          items:
            type: object
            required: [pointer, detail]
            properties:
              pointer: { type: string, description: A JSON pointer into the request body. }
              detail: { type: string }
              reason:
                description: The kind of fault. With `refused`, a hook or the database wrote the detail.
                enum: [required, bad-value, read-only, duplicate, no-target, in-use, check, refused]
              constraint: { type: string, description: The database's constraint that refused it. }
      oneOf:
        - properties: { status: { const: 400 }, code: { const: bad-request } }
        - properties: { status: { const: 401 }, code: { enum: [unauthorized, session-expired] } }
        - properties: { status: { const: 403 }, code: { const: forbidden } }
        - properties: { status: { const: 404 }, code: { const: not-found } }
        - properties: { status: { const: 405 }, code: { const: method-not-allowed } }
        - { properties: { status: { const: 409 }, code: { const: lock-lost } }, required: [reason] }
        - { properties: { status: { const: 409 }, code: { const: changed-outside } }, required: [entities] }
        - { properties: { status: { const: 409 }, code: { const: already-held } }, required: [lock] }
        - { properties: { status: { const: 409 }, code: { const: duplicate } }, required: [columns] }
        - properties: { status: { const: 412 }, code: { const: version-mismatch } }
        - { properties: { status: { const: 413 }, code: { const: too-large } }, required: [limit] }
        - { properties: { status: { const: 422 }, code: { const: invalid } }, required: [errors] }
        - { properties: { status: { const: 423 }, code: { const: locked } }, required: [holders] }
        - properties: { status: { const: 428 }, code: { const: precondition-required } }
        - properties: { status: { const: 500 }, code: { const: internal } }
        - properties: { status: { const: 503 }, code: { enum: [capacity, database-unavailable, outcome-unknown] } }
