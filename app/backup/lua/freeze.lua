#!lua
-- Copies an experiment's keys at one instant, to be read at leisure while writers go on.
-- The log only grows, so its length stands in for a copy.
-- KEYS: meta, log, then each other key (meta too) followed by its copy. ARGV: incarnation, the copies' lifetime.
-- Returns nil if the experiment is gone. Otherwise the log's length, then each key's type and expiry time.
if redis.call('HGET', KEYS[1], 'incarnation') ~= ARGV[1] then
  return false
end
local found = { redis.call('LLEN', KEYS[2]) }
for i = 3, #KEYS, 2 do
  found[#found + 1] = { redis.call('TYPE', KEYS[i]).ok, redis.call('PEXPIRETIME', KEYS[i]) }
  redis.call('COPY', KEYS[i], KEYS[i + 1], 'REPLACE')
  redis.call('EXPIRE', KEYS[i + 1], ARGV[2])
end
return found
