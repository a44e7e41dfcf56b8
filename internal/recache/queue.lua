-- The Redis queue; queue.go says what each operation does. KEYS[1] is the prefix
-- of every key and holds their hash tag, so all of them lie in one cluster slot.
-- A host has a hash "jobs" from id to JSON, and for each lane a sorted set of ids
-- scored by Unix microseconds. Times stay strings, as Lua would round them.

local prefix, operation, keepSeconds, version = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local args = 3 -- the operation's own start after these
local lanes = { "running", "high", "normal", "bothit", "failed" }
local rank = { high = 1, normal = 2, bothit = 3 }

local function key(host, name) return prefix .. host .. ":" .. name end

local function outranks(a, b) return rank[a] < (rank[b] or 4) end

local function get(host, id)
  local text = redis.call("HGET", key(host, "jobs"), id)
  local readable, job = pcall(cjson.decode, text or "")
  if readable and type(job) == "table" and job.v == version then return job end
end

local function put(host, id, job, at, old)
  if old then redis.call("ZREM", key(host, old.lane), id) end
  redis.call("HSET", key(host, "jobs"), id, cjson.encode(job))
  redis.call("ZADD", key(host, job.lane), at, id)
end

local function unlink(host, lane, id)
  redis.call("ZREM", key(host, lane), id)
  redis.call("HDEL", key(host, "jobs"), id)
end

-- A host's keys expire together, long after its last change.
local function keep(host)
  redis.call("EXPIRE", key(host, "jobs"), keepSeconds)
  for _, lane in ipairs(lanes) do redis.call("EXPIRE", key(host, lane), keepSeconds) end
end

local operations = {}

-- host, then id, at and JSON for each job
function operations.add()
  local host, added = ARGV[args + 1], 0
  for i = args + 2, #ARGV, 3 do
    local id, at, job = ARGV[i], ARGV[i + 1], cjson.decode(ARGV[i + 2])
    local old = get(host, id)
    if not old or old.lane == "failed" then
      put(host, id, job, at, old)
      added = added + 1
    elseif old.lane == "running" then
      if job.lane ~= "bothit" and outranks(job.lane, old.again) then
        if not old.again then added = added + 1 end
        old.again = job.lane
        redis.call("HSET", key(host, "jobs"), id, cjson.encode(old))
      end
    elseif outranks(job.lane, old.lane) then
      put(host, id, job, at, old)
      if old.lane == "bothit" then added = added + 1 end
    end
  end
  keep(host)
  return added
end

-- now, until, lease, then the hosts
function operations.lease()
  local now, ends, lease = ARGV[args + 1], ARGV[args + 2], ARGV[args + 3]
  for l = 1, 4 do
    for i = args + 4, #ARGV do
      local host = ARGV[i]
      local id = redis.call("ZRANGEBYSCORE", key(host, lanes[l]), "-inf", now, "LIMIT", 0, 1)[1]
      if id then
        local job = get(host, id)
        unlink(host, lanes[l], id)
        if job then
          job.lane, job.lease, job.again = "running", lease, nil
          put(host, id, job, ends)
          keep(host)
          return { host, ends, cjson.encode(job) }
        end
      end
    end
  end
  return {}
end

-- host, id, at, JSON, now, the most failures to keep
function operations.settle()
  local host, id, at, job = ARGV[args + 1], ARGV[args + 2], ARGV[args + 3], cjson.decode(ARGV[args + 4])
  local old = get(host, id)
  if not old or old.lease ~= job.lease then return 0 end
  if job.lane == "running" then
    job.again = old.again
  elseif old.again then
    job = { v = version, url = job.url, dim = job.dim, lane = old.again, priority = old.again, attempts = 0 }
    at = ARGV[args + 5]
  elseif job.lane == "" then
    unlink(host, old.lane, id)
    return 1
  else
    job.lease = nil
  end
  put(host, id, job, at, old)
  if redis.call("ZCARD", key(host, "failed")) > tonumber(ARGV[args + 6]) then
    unlink(host, "failed", redis.call("ZRANGE", key(host, "failed"), 0, 0)[1])
  end
  keep(host)
  return 1
end

-- host
function operations.counts()
  local counts = {}
  for i, lane in ipairs(lanes) do counts[i] = redis.call("ZCARD", key(ARGV[args + 1], lane)) end
  return counts
end

-- host, lane, first and last index
function operations.list()
  local host, jobs = ARGV[args + 1], {}
  local scored = redis.call("ZRANGE", key(host, ARGV[args + 2]), ARGV[args + 3], ARGV[args + 4], "WITHSCORES")
  for i = 1, #scored, 2 do
    local job = get(host, scored[i])
    if job then
      for _, field in ipairs({ host, scored[i + 1], cjson.encode(job) }) do jobs[#jobs + 1] = field end
    end
  end
  return jobs
end

return operations[operation]()
