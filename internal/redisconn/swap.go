package redisconn

import "github.com/redis/rueidis"

// Swap sets a key to ARGV[2], for ARGV[3] milliseconds, if it still is ARGV[1], and says whether it was.
// An empty value stands for no key.
var Swap = rueidis.NewLuaScript(`
local now = redis.pcall('GET', KEYS[1])
if type(now) ~= 'string' then now = '' end
if now ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`)
