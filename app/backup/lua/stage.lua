#!lua
-- Adds a page to a key that is being rebuilt. A repeat adds nothing, as a list or string is already longer.
-- KEYS: the staged key. ARGV: its lifetime, its length so far, the command, then the items.
local command = ARGV[3]
local measure = ({ RPUSH = 'LLEN', APPEND = 'STRLEN' })[command]
if not measure or redis.call(measure, KEYS[1]) == tonumber(ARGV[2]) then
  redis.call(command, KEYS[1], unpack(ARGV, 4))
end
return redis.call('EXPIRE', KEYS[1], ARGV[1])
