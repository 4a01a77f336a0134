#!lua
-- Moves an experiment's staged keys into place at one instant, unless its id is taken.
-- KEYS: meta, then each staged key followed by its place. ARGV: each key's size, then its expiry time or -1.
-- Returns the incarnation that is now stored, so a repeat sees its own; or nil if staged pages are lost.
-- include size
if redis.call('EXISTS', KEYS[1]) == 0 then
  for i = 2, #KEYS, 2 do
    if redis.call('EXISTS', KEYS[i]) == 0 or size(KEYS[i]) ~= tonumber(ARGV[i - 1]) then
      return false
    end
  end
  for i = 2, #KEYS, 2 do
    local place = KEYS[i + 1]
    redis.call('RENAME', KEYS[i], place)
    if ARGV[i] == '-1' then
      redis.call('PERSIST', place)
    else
      redis.call('PEXPIREAT', place, ARGV[i])
    end
  end
end
return redis.call('HGET', KEYS[1], 'incarnation')
