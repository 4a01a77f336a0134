-- The bytes of a string, or the entries of any other key. A scratch key can be evicted or lost in a
-- failover, and its size shows that.
local function size(key)
  local measures = { string = 'STRLEN', list = 'LLEN', hash = 'HLEN', set = 'SCARD', zset = 'ZCARD' }
  local measure = measures[redis.call('TYPE', key).ok]
  return measure and redis.call(measure, key) or 0
end
