-- For wrk. Its arguments: a file of "target<TAB>User-Agent" lines, and the line to start at.
-- wrk's own -d counts whole seconds only, so it is given more and stopped by a signal.
local requests, at = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    local target, agent = line:match("([^\t]*)\t(.*)")
    wrk.headers["User-Agent"] = agent
    requests[#requests + 1] = wrk.format("GET", target)
  end
  at = (tonumber(args[2]) + (offset or 0)) % #requests
  io.write("loaded\n")
  io.flush()
end

local threads = 0
function setup(thread)
  thread:set("offset", threads * 7919)
  threads = threads + 1
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(summary)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout))
end
