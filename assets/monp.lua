-- A Wireshark dissector for MONP, the MCPTT off-network protocol (3GPP TS 24.379 clause 15).
-- `talkaround wireshark` writes this file, with tables made from its own message definitions.
--
-- Each SDP is handed on, so that the call's speech and floor control are decoded too.

--[[TABLES]]

local monp = Proto("monp", "MCPTT Off-Network Protocol")
local udp_ports = DissectorTable.get("udp.port")

local NUMBERS = { [1] = ProtoField.uint8, [2] = ProtoField.uint16, [5] = ProtoField.uint64 }

local fields = {}
local function declare(name, make, ...)
    local label = name:gsub("_", " "):gsub("^%l", string.upper)
    fields[name] = fields[name] or make("monp." .. name, label, ...)
end

local names = {}
for code, message in pairs(MESSAGES) do
    names[code] = message.name
    for _, element in ipairs(message.mandatory) do
        if element.size then
            declare(element.name, NUMBERS[element.size], base.DEC, element.values)
        else
            declare(element.name, ProtoField.string, base.UNICODE)
        end
    end
    for _, element in pairs(message.optional) do
        declare(element.name, element.has_value and ProtoField.bytes or ProtoField.bool)
    end
end
declare("type", ProtoField.uint8, base.DEC, names)
declare("talkaround", ProtoField.bytes)
declare("unknown_ie", ProtoField.bytes)
monp.fields = fields

local malformed = ProtoExpert.new("monp.malformed", "Malformed MONP", expert.group.MALFORMED, expert.severity.ERROR)
local odd = ProtoExpert.new("monp.odd", "Unusual MONP", expert.group.PROTOCOL, expert.severity.NOTE)
monp.experts = { malformed, odd }

-- The value that follows a length of `size` octets at `at`, and where it ends; nil if it is cut short.
local function sized(buffer, at, size)
    if at + size > buffer:len() then return nil end
    local length = size > 0 and buffer(at, size):uint() or 0
    if at + size + length > buffer:len() then return nil end
    return length > 0 and buffer(at + size, length), at + size + length
end

-- Wireshark follows an SDP to its speech, but not to its floor control.
local floor_ports = {}
local function follow_floor_control(sdp)
    for port in sdp:lower():gmatch("m=application%s+(%d+)%s+udp%s+mcptt") do
        port = tonumber(port)
        if port > 0 and port < 65536 and port ~= PORT and not floor_ports[port] then
            floor_ports[port] = true
            udp_ports:add(port, Dissector.get("rtcp"))
        end
    end
end

function monp.init()
    for port in pairs(floor_ports) do
        udp_ports:remove(port, Dissector.get("rtcp"))
    end
    floor_ports = {}
end

-- Wireshark takes AMR-WB's packing from a preference, and not from the SDP.
local OCTET_ALIGNED, BANDWIDTH_EFFICIENT = "RFC 3267 octet aligned", "RFC 3267 BW-efficient"
local function follow_amr_packing(sdp)
    if sdp:lower():find("amr-wb", 1, true) then
        local is_aligned = sdp:lower():find("octet%-align%s*=%s*1")
        pcall(set_preference, "amr.encoding.version", is_aligned and OCTET_ALIGNED or BANDWIDTH_EFFICIENT)
        pcall(set_preference, "amr.mode", "Wideband AMR")
    end
end

local function hand_on(sdp, packet, tree)
    follow_floor_control(sdp:raw())
    follow_amr_packing(sdp:raw())
    pcall(function() Dissector.get("sdp"):call(sdp:tvb(), packet, tree) end)
end

-- Returns where the optional part begins, and the SDP; nil if the message is cut short.
local function read_mandatory(message, buffer, tree)
    local at, sdp = 1, nil
    for _, element in ipairs(message.mandatory) do
        local value, after
        if not element.size then
            value, after = sized(buffer, at, 2)
        elseif at + element.size <= buffer:len() then
            value, after = buffer(at, element.size), at + element.size
        end
        if not value then
            tree:add_proto_expert_info(malformed, element.name .. " is empty or cut short")
            return nil
        end
        local item = element.size and tree:add(fields[element.name], value)
            or tree:add(fields[element.name], value, value:string(ENC_UTF_8))
        if element.values and not element.values[value:uint()] then
            item:add_proto_expert_info(malformed, element.name .. " has a reserved value")
        elseif element.size == 5 then
            item:append_text(os.date("! (%Y-%m-%d %H:%M:%S UTC)", value:uint64():tonumber()) or "")
        end
        sdp = element.name == "sdp" and value or sdp
        at = after
    end
    return at, sdp
end

-- An IEI says how its IE is framed, so that one that is unknown can be stepped over (annex I).
local function length_size(iei, element)
    if element then return element.has_value and 2 or 0 end
    return iei >= 0x80 and 0 or iei >= 0x78 and 2 or 1
end

local function read_optional(message, buffer, at, tree)
    while at < buffer:len() do
        local iei = buffer(at, 1):uint()
        local element = message.optional[iei]
        local value, after = sized(buffer, at + 1, length_size(iei, element))
        if not after then
            return tree:add_proto_expert_info(odd, "an optional IE is cut short")
        elseif element and not element.has_value then
            tree:add(fields[element.name], buffer(at, 1), true)
        elseif element and value then
            tree:add(fields[element.name], value)
        elseif iei == OUR_IEI and value and value:raw():sub(1, 2) == "TA" then
            tree:add(fields.talkaround, value)
        elseif not element then
            tree:add(fields.unknown_ie, buffer(at, after - at)):add_proto_expert_info(odd, "unknown IEI")
        end
        if element and element.is_decimal then
            tree:add_proto_expert_info(odd, element.name .. " has its IEI in decimal")
        end
        at = after
    end
end

function monp.dissector(buffer, packet, root)
    if buffer:len() == 0 then return 0 end
    local code = buffer(0, 1):uint()
    local message = MESSAGES[code]
    local tree = root:add(monp, buffer())
    tree:add(fields.type, buffer(0, 1))
    if message then
        local at, sdp = read_mandatory(message, buffer, tree)
        if at then read_optional(message, buffer, at, tree) end
        if sdp then hand_on(sdp, packet, root) end
    else
        tree:add_proto_expert_info(odd, "not a message of MCPTT")
    end
    packet.cols.protocol = "MONP"
    packet.cols.info = message and message.name or "Message type " .. code
    return buffer:len()
end

udp_ports:add(PORT, monp)
