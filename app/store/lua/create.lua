#!lua
-- Registers an experiment unless one of that id exists.
-- KEYS: meta. ARGV: the hash's fields and values.
-- Returns the incarnation that is now stored, so a repeat sees its own.
if redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('HSET', KEYS[1], unpack(ARGV))
end
return redis.call('HGET', KEYS[1], 'incarnation')
