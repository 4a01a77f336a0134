-- The stored form of units, included by the other scripts. Times are microseconds, in 7 bytes.
-- KEYS, and the first four of ARGV, are the same for all of them:
--   meta       its field `events` holds the counts, as JSON
--   units      hash: a unit's 12-byte key to its record
--   pending    sorted set, all with score 0: the queue of pending units, in pages
--   unexposed  list: an expiry time and a key for each unexposed record, oldest first
--   left_out   sorted set: the late and unusable messages counted lately, by time
--   joining    hash: the round of old exposures, and the batch that is on its way into the test
--   splits     hash: a time to the split from then on
local meta, units, pending, unexposed, left_out, joining, splits = unpack(KEYS)
local window, lateness, outcome_bytes = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
if redis.call('HGET', meta, 'incarnation') ~= ARGV[1] then
  return false
end
local clock = redis.call('TIME')
local now = clock[1] * 1e6 + clock[2]

local function digits(number)
  return string.format('%d', number)
end

local function add_to_counts(changes)
  if next(changes) then
    local counts, fields = cjson.decode(redis.call('HGET', meta, 'events')), {}
    for i, name in ipairs({ 'units', 'crossovers', 'late', 'unusable' }) do
      fields[i] = string.format('"%s":%d', name, counts[name] + (changes[name] or 0))
    end
    redis.call('HSET', meta, 'events', '{' .. table.concat(fields, ',') .. '}')
  end
end

-- A record is a state, an arm, the time of the first exposure, and outcomes in order of arrival. Outcomes
-- stay apart until the unit matures, since an earlier exposure may yet move the window.
local UNEXPOSED, PENDING, MATURED = 0, 1, 2
local CROSSED = 4 -- Added to the state of a unit that was seen in two arms.
local HEAD, HEAD_BYTES = '>BBI7', 9
-- An outcome starts with its message's digest, then its time. Past the first few, each has a field of its
-- own that links to the one before, so that a robot's thousandth event costs no more than its first.
local DIGEST_BYTES = 8
local inline_bytes = 32 * outcome_bytes

local function load(key)
  local stored = redis.call('HGET', units, key)
  if not stored then
    return nil
  end
  local state, arm, time = struct.unpack(HEAD, stored)
  return {
    key = key,
    state = state % CROSSED,
    crossed = state >= CROSSED,
    arm = arm,
    time = time,
    outcomes = stored:sub(HEAD_BYTES + 1, HEAD_BYTES + inline_bytes),
    link = stored:sub(HEAD_BYTES + inline_bytes + 1),
  }
end

local function save(unit)
  local head = struct.pack(HEAD, unit.state + (unit.crossed and CROSSED or 0), unit.arm, unit.time)
  redis.call('HSET', units, unit.key, head .. unit.outcomes .. unit.link)
end

-- False for a repeat.
local function add_outcome(unit, outcome)
  local digest = outcome:sub(1, DIGEST_BYTES)
  for at = 1, #unit.outcomes, outcome_bytes do
    if unit.outcomes:sub(at, at + DIGEST_BYTES - 1) == digest then
      return false
    end
  end
  if #unit.outcomes < inline_bytes then
    unit.outcomes = unit.outcomes .. outcome
  elseif redis.call('HSETNX', units, unit.key .. digest, outcome .. unit.link) == 1 then
    unit.link = digest
  else
    return false
  end
  return true
end

-- Takes all the unit's outcomes away from it, and returns them in order of arrival.
local function remove_outcomes(unit)
  local linked = {}
  while unit.link ~= '' do
    local stored = redis.call('HGET', units, unit.key .. unit.link)
    redis.call('HDEL', units, unit.key .. unit.link)
    linked[#linked + 1], unit.link = stored:sub(1, outcome_bytes), stored:sub(outcome_bytes + 1)
  end
  local ordered = { unit.outcomes }
  for i = #linked, 1, -1 do
    ordered[#ordered + 1] = linked[i]
  end
  unit.outcomes = ''
  return table.concat(ordered)
end

-- An unexposed record has no time, and holds in its place how many of its outcomes expire next.
local function expire_later(unit, outcome_count)
  unit.time = outcome_count
  redis.call('RPUSH', unexposed, struct.pack('>I7', now + window + lateness) .. unit.key)
end

-- An entry of the queue is a place, the time of exposure, the unit's key and the time it is due. A member
-- of the sorted set is a page of entries in order: a member for each unit would double its memory.
local ENTRY, ENTRY_BYTES = '>I7I7c12I7', 33
