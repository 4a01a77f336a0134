#!lua
-- Moves an experiment's staged keys into place at one instant, unless its id is taken.
-- KEYS: meta, then each staged key followed by its place. ARGV: each key's expiry time, or -1.
-- Returns the incarnation that is now stored, so a repeat sees its own.
if redis.call('EXISTS', KEYS[1]) == 0 then
  for i = 1, #ARGV do
    if redis.call('EXISTS', KEYS[2 * i]) == 0 then
      return redis.error_reply('a staged key has vanished')
    end
  end
  for i = 1, #ARGV do
    local place = KEYS[2 * i + 1]
    redis.call('RENAME', KEYS[2 * i], place)
    if ARGV[i] == '-1' then
      redis.call('PERSIST', place)
    else
      redis.call('PEXPIREAT', place, ARGV[i])
    end
  end
end
return redis.call('HGET', KEYS[1], 'incarnation')
