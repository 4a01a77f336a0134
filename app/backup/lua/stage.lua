#!lua
-- Adds a page to a key that is being rebuilt. A repeat adds nothing, as a list or string is already longer.
-- KEYS: the staged key. ARGV: its lifetime, its size so far, the command, then the items.
-- Returns its new size, or nil if earlier pages are lost.
-- include size
local command, missing = ARGV[3], tonumber(ARGV[2]) - size(KEYS[1])
if missing > 0 then
  return false
end
if missing == 0 or (command ~= 'RPUSH' and command ~= 'APPEND') then
  redis.call(command, KEYS[1], unpack(ARGV, 4))
end
redis.call('EXPIRE', KEYS[1], ARGV[1])
return size(KEYS[1])
