#!lua flags=allow-oom
-- Copies an experiment's keys at one instant, to be read at leisure while writers go on.
-- The log only grows, so its length stands in for a copy. It runs on a full Redis, so that the data can leave.
-- KEYS: meta, log, the receipt, then each other key (meta too) followed by its copy.
-- ARGV: incarnation, the copies' lifetime.
-- Returns nil if the experiment is gone. Otherwise the log's length, then each key's type, expiry time and size.
-- include size
local receipt = redis.call('GET', KEYS[3])
if receipt then -- A repeat, which must not spend the time again.
  return cmsgpack.unpack(receipt)
end
if redis.call('HGET', KEYS[1], 'incarnation') ~= ARGV[1] then
  return false
end
local found = { redis.call('LLEN', KEYS[2]) }
for i = 4, #KEYS, 2 do
  found[#found + 1] = { redis.call('TYPE', KEYS[i]).ok, redis.call('PEXPIRETIME', KEYS[i]), size(KEYS[i]) }
  redis.call('COPY', KEYS[i], KEYS[i + 1], 'REPLACE')
  redis.call('EXPIRE', KEYS[i + 1], ARGV[2])
end
redis.call('SET', KEYS[3], cmsgpack.pack(found), 'EX', ARGV[2])
return found
