"""The Lua scripts that make each step in Redis atomic, and the keys that they use.

A cell is a snapshot plus a stream of the events since. Each entry has a position and a random
token, and names the token before it. A copy whose token is not in that chain is of no use,
which is how a replica notices that Redis came back empty or older.
"""

from .encoding import FORMAT_VERSION

REGISTRY_KEY = f"v2xsched:v{FORMAT_VERSION}:cells"


def cell_keys(name: str) -> list[str]:
    """Return the format marker, head, log and snapshot. The hash tag keeps them on one node.

    The marker's own name has no version, so that every release finds every other's data.
    """
    prefix = f"v2xsched:v{FORMAT_VERSION}:{{{name}}}"
    return [f"v2xsched:{{{name}}}:format", f"{prefix}:head", f"{prefix}:log", f"{prefix}:snapshot"]


_PRELUDE = f"""
local version = '{FORMAT_VERSION}'
local marker, head, log, snapshot = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local format = redis.call('GET', marker)
if format and format ~= version then return {{'unknown_format', format}} end

local function entries_after(position, token, count)
  local first = string.format('%d-0', position + 1)
  local entries = redis.call('XRANGE', log, first, '+', 'COUNT', count)
  if entries[1] and entries[1][2][2] == token then return entries end
end
"""

# ARGV: position, token, and to append an event: its token, its data, and for a schedule the
# sequence that it follows. Returns the status, the entries missed, and the log's and the
# snapshot's bytes. A schedule stands for the moment it was read, so it may follow missed reports.
SYNC = (
    _PRELUDE
    + """
local position, token = tonumber(ARGV[1]), ARGV[2]
local state = redis.call('HMGET', head, 'position', 'token', 'sequence', 'snapshot_bytes')
local missed = {}
if (state[2] or '') ~= token then
  missed = entries_after(position, token, 1000000000)
  if not missed then return {'reload'} end
end
if not ARGV[3] or (#missed > 0 and ARGV[5] ~= (state[3] or '0')) then return {'read', missed} end

local next_position = string.format('%d', (state[1] or 0) + 1)
redis.call('XADD', log, next_position .. '-0',
           'previous', state[2] or '', 'token', ARGV[3], 'event', ARGV[4])
redis.call('SET', marker, version)
redis.call('HSET', head, 'position', next_position, 'token', ARGV[3])
if ARGV[5] then redis.call('HINCRBY', head, 'sequence', 1) end
local log_bytes = redis.call('HINCRBY', head, 'log_bytes', #ARGV[4] + 64)
return {'appended', missed, log_bytes, tonumber(state[4] or 0)}
"""
)

# KEYS[5]: a staged snapshot. ARGV: its position, token, bytes and number of fields.
# Entries since the snapshot before it are kept, so that a replica a little behind need not reload.
PUBLISH_SNAPSHOT = (
    _PRELUDE
    + """
local position, token = tonumber(ARGV[1]), ARGV[2]
local state = redis.call('HMGET', head, 'token', 'snapshot_position')
local previous = tonumber(state[2] or 0)
local in_chain = state[1] == token or entries_after(position, token, 1)
if not in_chain or position <= previous or redis.call('HLEN', KEYS[5]) ~= tonumber(ARGV[4]) then
  redis.call('UNLINK', KEYS[5])
  return {'dropped'}
end
redis.call('RENAME', KEYS[5], snapshot)
redis.call('PERSIST', snapshot)
local shrunk = 2 * ARGV[3] < tonumber(redis.call('HGET', head, 'snapshot_bytes') or 0)
redis.call('XTRIM', log, 'MINID', string.format('%d-0', (shrunk and position or previous) + 1))
redis.call('HSET', head, 'snapshot_position', ARGV[1], 'snapshot_bytes', ARGV[3], 'log_bytes', 0)
return {'published'}
"""
)

ERASE = _PRELUDE + "return {'erased', redis.call('UNLINK', marker, head, log, snapshot)}"

# KEYS: the registry. ARGV: the cell, its bytes, the limits on cells and on bytes, the default cell.
RESERVE = """
redis.call('HSETNX', KEYS[1], ARGV[5], 0)
local held = redis.call('HGET', KEYS[1], ARGV[1])
if not held and redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[3]) then return {'cells'} end
local total = ARGV[2] - (held or 0)
for _, bytes in ipairs(redis.call('HVALS', KEYS[1])) do total = total + bytes end
if total > tonumber(ARGV[4]) then return {'bytes', total} end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
return {'reserved'}
"""
