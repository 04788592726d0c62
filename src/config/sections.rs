//! Every setting, declared once: its key, meaning, type, default and parser.

use std::time::Duration;

use super::{
    Invalid,
    server::{ChatGroups, Secret, ServerAddress},
    value::*,
};
use crate::{
    text,
    wire::{Location, Transport, UserId, monp::IeiBase, sip::Uri},
};

/// One setting of a section `S`.
pub(crate) struct Key<S> {
    pub name: &'static str,
    pub about: &'static str,
    pub get: fn(&S) -> String,
    pub set: fn(&mut S, &str) -> Result<(), Invalid>,
}

pub(crate) trait Section: Sized + Default + 'static {
    const KEYS: &[Key<Self>];

    fn set(&mut self, name: &str, value: &str) -> Result<(), Invalid> {
        let key = Self::KEYS.iter().find(|key| text::same_word(key.name, name));
        let key = key.ok_or_else(|| text::unknown("key", name, Self::KEYS.iter().map(|key| key.name)))?;
        (key.set)(self, value.trim()).map_err(|reason| reason.in_key(key.name))
    }

    /// The settings that differ from their defaults, as `key=value` words.
    fn changes(&self) -> Vec<String> {
        let default = Self::default();
        let changed = Self::KEYS.iter().filter(|key| (key.get)(self) != (key.get)(&default));
        changed.map(|key| format!("{}={}", key.name, (key.get)(self))).collect()
    }
}

macro_rules! section {
    ($name:ident { $($(#[doc = $about:literal])+ $field:ident $(as $key:literal)?: $type:ty = $default:literal, $parse:expr;)* }) => {
        #[derive(Debug, Clone, PartialEq)]
        pub(crate) struct $name {
            $($(#[doc = $about])+ pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $parse($default).expect("defaults are tested"),)* }
            }
        }

        impl Section for $name {
            const KEYS: &[Key<Self>] = &[$(Key {
                name: [$($key,)? stringify!($field)][0],
                about: concat!($($about),+),
                get: |section| section.$field.text(),
                set: |section, value| $parse(value).map(|value| section.$field = value),
            }),*];
        }
    };
}
pub(super) use section;

macro_rules! choice {
    ($name:ident { $($variant:ident),* }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::IntoStaticStr)]
        #[strum(serialize_all = "kebab-case")]
        pub(crate) enum $name { $($variant),* }

        impl $name {
            fn parse(word: &str) -> Result<Self, Invalid> {
                one_of("value", word, &[$((Self::$variant.into(), Self::$variant)),*])
            }
        }

        typed_as_displayed!($name);
    };
}

choice!(Preset { Standard, Wifi });
choice!(MicrophoneOpen { Press, Call, Always });
choice!(CodecName { Opus, AmrWb });
choice!(AmrPacking { Efficient, OctetAligned });
choice!(Direction { In, Out, Both });
choice!(Remind { Missing, Auto, Always });
choice!(Step2d { Obey, Ignore });
choice!(SessionKind { OnDemand, PreEstablished });
choice!(StartMode { OnNetwork, OffNetwork });
choice!(Fallback { Ask, Automatic, Never });

/// Zero would make a repeating timer spin.
pub(super) fn timer(text: &str) -> Result<Duration, Invalid> {
    duration_in(1..=65_535_000)(text)
}

pub(super) fn counter(text: &str) -> Result<u8, Invalid> {
    number(1..=255)(text)
}

fn packet_priority(text: &str) -> Result<u8, Invalid> {
    number(1..=8)(text)
}

fn frame(text: &str) -> Result<Duration, Invalid> {
    let frame = duration(text)?;
    let valid = [10, 20, 40, 60].map(Duration::from_millis).contains(&frame);
    valid.then_some(frame).ok_or_else(|| Invalid::not_a(text, "10ms, 20ms, 40ms or 60ms"))
}

fn iei_base(word: &str) -> Result<IeiBase, Invalid> {
    one_of("value", word, &[("hex", IeiBase::Hex), ("decimal", IeiBase::Decimal)])
}

fn transport(word: &str) -> Result<Transport, Invalid> {
    one_of("value", word, &[("tcp", Transport::Tcp), ("udp", Transport::Udp)])
}

fn sip_uri(text: &str) -> Result<Uri, Invalid> {
    Uri::parse(text).ok_or_else(|| Invalid::not_a(text, "a SIP URI, such as sip:mcptt@example.org"))
}

fn domain(text: &str) -> Result<String, Invalid> {
    let is_a_host = !text.contains(['@', ';', '?']) && Uri::parse(&format!("sip:{text}")).is_some();
    if is_a_host { words(text) } else { Err(Invalid::not_a(text, "a domain, such as example.org")) }
}

fn speech_port(text: &str) -> Result<u16, Invalid> {
    match number(1024..=65_528)(text)? {
        8802..=8809 => Err(Invalid::IncludesCallControl),
        port => Ok(port),
    }
}

section!(General {
    /// Your name or MCPTT ID. Empty makes one from your login and host names.
    user: Option<UserId> = "", optional(parsed);
    /// The organization named in your alerts.
    organization: String = "talkaround", words;
    /// Latitude and longitude sent with your alerts, such as "51.5007,-0.1246".
    location: Option<Location> = "", optional(place);
    /// Where positions come from, in place of `location`: "gpsd", "gpsd=HOST:PORT", an NMEA device, or a file to play.
    gps: Option<String> = "", optional(words);
    /// Answer other users' beacons, as a parrot does.
    answer_beacons: bool = "false", flag;
    /// A talk key that works from any window, such as "F9" or "ctrl+alt+Space"; on Linux also "DEVICE:KEY".
    talk_key: Option<String> = "", optional(words);
    /// Follow the standard to the letter, faults included.
    strict: bool = "false", flag;
});

section!(Network {
    /// The name or address of the interface to use. Empty picks one.
    interface: Option<String> = "", optional(words);
    /// The first of eight UDP ports for calls you start. Empty derives it from the group ID.
    speech_port: Option<u16> = "", optional(speech_port);
});

section!(Server {
    /// The proxy or server, as HOST or HOST:PORT.
    address: Option<ServerAddress> = "", optional(parsed);
    /// The mode to start in when there is a server: "on-network" or "off-network".
    start: StartMode = "on-network", StartMode::parse;
    /// What carries SIP: "tcp" or "udp".
    transport: Transport = "tcp", transport;
    /// The domain of your SIP identity. Empty takes that of your MCPTT ID.
    domain: Option<String> = "", optional(domain);
    /// The participating server's SIP URI. Empty is sip:mcptt at the domain.
    psi: Option<Uri> = "", optional(sip_uri);
    /// The name that goes with the password. Empty takes the user part of your MCPTT ID.
    login: Option<String> = "", optional(words);
    /// For digest challenges. It is never shown or logged.
    password: Option<Secret> = "", optional(parsed);
    /// The access token for service authorisation. Empty sends your MCPTT ID, as the lab server expects.
    token: Option<Secret> = "", optional(parsed);
    /// Which of your groups are chat groups, with commas between. The others are prearranged.
    chat_groups: ChatGroups = "", parsed;
    /// How calls are set up: "on-demand", or within a "pre-established" session.
    session: SessionKind = "on-demand", SessionKind::parse;
    /// The SIP URI that makes pre-established sessions. Empty is the same as psi.
    session_psi: Option<Uri> = "", optional(sip_uri);
    /// Whether to go off-network when the server is lost: "ask", "automatic" or "never".
    fallback: Fallback = "ask", Fallback::parse;
    /// Ask the server whether it is there after this long without a word from it. Twice as long again without one loses the path.
    keep_alive: Duration = "2s", duration_in(200..=3_600_000);
    /// How long a registration and a subscription are asked for.
    expires: Duration = "600s", duration_in(2000..=86_400_000);
    /// How long a session may go without a refresh (Session-Expires).
    session_expires: Duration = "1800s", duration_in(2000..=86_400_000);
    /// Send your alert with each emergency that you raise, and cancel them together.
    alert_with_emergency: bool = "false", flag;
    /// Let the press that starts a call ask for the floor in its INVITE (mc_implicit_request).
    implicit_request: bool = "true", flag;
    /// Name the SSRC for floor messages in the SDP (mc_floor_ssrc).
    floor_ssrc: bool = "true", flag;
    /// The Resource-Priority of an emergency.
    emergency_priority: String = "mcpttp.15", words;
    /// The same for imminent peril.
    imminent_peril_priority: String = "mcpttp.10", words;
    /// The same for a basic call.
    basic_priority: String = "mcpttp.0", words;
});

section!(Call {
    /// Ask members to confirm joining a call you start.
    confirm: bool = "true", flag;
    /// Ask you before joining a group call.
    acknowledge: bool = "false", flag;
    /// Ask you before joining a broadcast call.
    acknowledge_broadcast: bool = "false", flag;
    /// When an emergency falls back to basic (TFG13). Use the same value across a group.
    emergency_lapse: Duration = "255s", timer;
    /// When imminent peril falls back to basic (TFG14).
    imminent_peril_lapse: Duration = "255s", timer;
    /// The longest group call (TFG6).
    max_duration: Duration = "65535s", timer;
    /// The mean time between announcements of a call you start (TFG2).
    refresh_interval: Duration = "10s", duration_in(1..=65_535);
    /// When to repeat a recent raise each period although others announce it: while a member that you have heard is "missing"; "auto", which adds while it is live in a group of up to 13; or "always".
    remind: Remind = "auto", Remind::parse;
    /// How far a standard radio's clock may be behind before its old-looking raise is doubted.
    clock_tolerance: Duration = "600s", timer;
    /// The most group calls at once (MaxCallN4). An emergency is admitted regardless.
    max_calls: u16 = "64", number(1..=1024);
});

section!(Private {
    /// Ask the callee's client to answer by itself.
    automatic: bool = "false", flag;
    /// Reject with FAILED in place of the real reason.
    hide_failure: bool = "false", flag;
    /// The most private calls at once (MaxCallN10). An emergency is admitted regardless.
    max_calls: u8 = "1", number(1..=8);
});

section!(Floor {
    /// Queue requests for a busy floor (QueueUsage).
    queueing: bool = "true", flag;
    /// The most users you queue while talking.
    queue_size: u8 = "8", number(0..=253);
    /// The priority you ask for. Larger pre-empts smaller.
    priority: u8 = "0", number(0..=255);
    /// The highest priority honoured for users not listed under [user_priorities].
    default_user_priority: u8 = "255", number(0..=255);
    /// The highest priority honoured for anyone (NumLevelHierarchy).
    levels: u16 = "256", number(4..=256);
    /// Let a higher priority pre-empt an emergency talker.
    preempt_in_emergency: bool = "false", flag;
});

section!(PacketPriority {
    /// ProSe per-packet priority of emergency calls and alerts, from 1 (most urgent) to 8.
    emergency: u8 = "1", packet_priority;
    /// The same for imminent peril calls.
    imminent_peril: u8 = "2", packet_priority;
    /// The same for basic and broadcast calls.
    basic: u8 = "5", packet_priority;
    /// The same for private calls.
    private: u8 = "5", packet_priority;
    /// The same for emergency private calls.
    emergency_private: u8 = "1", packet_priority;
});

section!(Audio {
    /// The microphone: a device, a WAV file or "none".
    input: String = "default", words;
    /// The speaker: a device, a WAV file or "none".
    output: String = "default", words;
    /// The codec of the calls that you start: "opus", or "amr-wb", which standard radios need. Empty is Opus off-network and AMR-WB on-network. Others' calls use their own.
    codec: Option<CodecName> = "", optional(CodecName::parse);
    /// Speech in each packet: 10ms, 20ms, 40ms or 60ms. AMR-WB takes 10ms as 20ms.
    frame: Duration = "20ms", frame;
    /// Bits per second of speech, with Opus.
    bitrate: u32 = "32000", number(6000..=128_000);
    /// Send speech again, and wait for it, when the link loses packets or the call is raised. Strict mode never does.
    repair: bool = "true", flag;
    /// How AMR-WB is packed in the calls that you start: "efficient" or "octet-aligned".
    amr_packing: AmrPacking = "efficient", AmrPacking::parse;
    /// The AMR-WB mode that you send where the call allows it, from 0 (6.6 kbit/s) to 8 (23.85 kbit/s).
    amr_mode: u8 = "8", number(0..=8);
    /// The block size asked of the microphone. Empty takes half a frame, at most 10ms.
    input_buffer: Option<Duration> = "", optional(duration_in(1..=100));
    /// For the speaker, a quarter of a frame, at most 5ms. It grows by itself if the device keeps running dry.
    output_buffer: Option<Duration> = "", optional(duration_in(1..=100));
    /// Speaker volume in percent.
    volume: u16 = "100", number(0..=400);
    /// Play the permit, deny, emergency and alert tones.
    tones: bool = "true", flag;
    /// When the microphone device is open: "press", "call" or "always". Nothing is kept or sent with the key up.
    microphone_open: MicrophoneOpen = "call", MicrophoneOpen::parse;
    /// A folder in which to save each burst heard as a WAV file.
    record: Option<String> = "", optional(words);
});

section!(Permissions {
    /// Use off-network calls at all (allow-offnetwork).
    off_network: bool = "true", flag;
    /// Start an emergency group call (allow-emergency-group-call).
    emergency_call: bool = "true", flag;
    /// Upgrade to emergency (allow-off-network-group-call-change-to-emergency).
    upgrade_emergency: bool = "true", flag;
    /// End an emergency that someone else raised (allow-cancel-group-emergency).
    cancel_emergency: bool = "true", flag;
    /// Start an imminent peril call (allow-imminent-peril-call).
    imminent_peril_call: bool = "true", flag;
    /// Upgrade to imminent peril (allow-imminent-peril-change).
    upgrade_imminent_peril: bool = "true", flag;
    /// End imminent peril that someone else raised (allow-cancel-imminent-peril).
    cancel_imminent_peril: bool = "true", flag;
    /// Raise an alert (allow-activate-emergency-alert).
    alert: bool = "true", flag;
    /// Cancel your alert (allow-cancel-emergency-alert).
    cancel_alert: bool = "true", flag;
    /// Your groups allow emergency calls (allow-MCPTT-emergency-call).
    group_emergency_call: bool = "true", flag;
    /// Your groups allow imminent peril calls (allow-imminent-peril-call).
    group_imminent_peril_call: bool = "true", flag;
    /// Your groups allow alerts (allow-MCPTT-emergency-alert).
    group_alert: bool = "true", flag;
    /// Start a private call (allow-private-call).
    private_call: bool = "true", flag;
    /// Ask for an automatic answer (allow-automatic-commencement).
    automatic_commencement: bool = "true", flag;
    /// Ask for a manual answer (allow-manual-commencement).
    manual_commencement: bool = "true", flag;
    /// Hide the reason for rejecting a call (allow-failure-restriction).
    failure_restriction: bool = "true", flag;
    /// Start or upgrade to an emergency private call (allow-emergency-private-call).
    emergency_private_call: bool = "true", flag;
    /// End a private emergency that the peer raised (allow-cancel-private-emergency-call).
    cancel_private_emergency: bool = "true", flag;
});

section!(Timers {
    /// "standard", or "wifi" for links that hold packets back. Timers that you set win over it.
    preset: Preset = "standard", Preset::parse;
    /// Wait for an answer to a probe.
    tfg1 as "TFG1": Duration = "150ms", timer;
    /// Repeat a probe.
    tfg3 as "TFG3": Duration = "40ms", timer;
    /// Wait for you to accept a group call.
    tfg4 as "TFG4": Duration = "30s", timer;
    /// Ignore a call you left, from its last announcement.
    tfg5 as "TFG5": Duration = "30s", timer;
    /// Repeat EMERGENCY END.
    tfg11 as "TFG11": Duration = "1s", timer;
    /// Repeat IMMINENT PERIL END.
    tfg12 as "TFG12": Duration = "1s", timer;
    /// How many times EMERGENCY END is sent.
    cfg11 as "CFG11": u8 = "5", counter;
    /// How many times IMMINENT PERIL END is sent.
    cfg12 as "CFG12": u8 = "5", counter;
    /// The longest broadcast call.
    tfb1 as "TFB1": Duration = "300s", timer;
    /// Repeat BROADCAST.
    tfb2 as "TFB2": Duration = "3s", timer;
    /// Wait for you to accept a broadcast call.
    tfb3 as "TFB3": Duration = "30s", timer;
    /// Repeat SETUP REQUEST.
    tfp1 as "TFP1": Duration = "40ms", timer;
    /// Ring for you.
    tfp2 as "TFP2": Duration = "30s", timer;
    /// Repeat a private call's RELEASE.
    tfp3 as "TFP3": Duration = "40ms", timer;
    /// Repeat a private call's ACCEPT.
    tfp4 as "TFP4": Duration = "40ms", timer;
    /// The longest private call.
    tfp5 as "TFP5": Duration = "3600s", timer;
    /// Repeat EMERGENCY CALL CANCEL.
    tfp6 as "TFP6": Duration = "40ms", timer;
    /// Remember the last private call's identifier.
    tfp7 as "TFP7": Duration = "1s", timer;
    /// When a private emergency lapses.
    tfp8 as "TFP8": Duration = "180s", timer;
    /// Wait for the callee to answer.
    tfp9 as "TFP9": Duration = "30s", timer;
    /// How many times SETUP REQUEST is sent.
    cfp1 as "CFP1": u8 = "3", counter;
    /// How many times a private call's RELEASE is sent.
    cfp3 as "CFP3": u8 = "3", counter;
    /// How many times a private call's ACCEPT is sent.
    cfp4 as "CFP4": u8 = "3", counter;
    /// How many times EMERGENCY CALL CANCEL is sent.
    cfp6 as "CFP6": u8 = "3", counter;
    /// Count a silent alerter as lost.
    tfe1 as "TFE1": Duration = "30s", timer;
    /// Repeat your alert.
    tfe2 as "TFE2": Duration = "5s", timer;
    /// Repeat Floor Request.
    t201 as "T201": Duration = "40ms", timer;
    /// Count a silent talker as gone.
    t203 as "T203": Duration = "4s", timer;
    /// Repeat Floor Queue Position Request.
    t204 as "T204": Duration = "80ms", timer;
    /// Repeat Floor Granted.
    t205 as "T205": Duration = "80ms", timer;
    /// Talk this long before the warning.
    t206 as "T206": Duration = "27s", timer;
    /// Talk this long after the warning.
    t207 as "T207": Duration = "3s", timer;
    /// Silence after which floor control rests (the hang time).
    t230 as "T230": Duration = "600s", timer;
    /// Wait for a queued user to take up a grant.
    t233 as "T233": Duration = "3s", timer;
    /// How many times Floor Request is sent.
    c201 as "C201": u8 = "3", counter;
    /// How many times Floor Queue Position Request is sent.
    c204 as "C204": u8 = "3", counter;
    /// How many times Floor Granted is sent.
    c205 as "C205": u8 = "4", counter;
    /// On-network, repeat Floor Release.
    t100 as "T100": Duration = "1s", timer;
    /// On-network, repeat Floor Request.
    t101 as "T101": Duration = "1s", timer;
    /// On-network, count a silent talker as gone. It should equal the server's T1.
    t103 as "T103": Duration = "4s", timer;
    /// On-network, repeat Floor Queue Position Request.
    t104 as "T104": Duration = "1s", timer;
    /// On-network, wait for you to take up a grant from the queue.
    t132 as "T132": Duration = "2s", timer;
    /// How many times Floor Release is sent on-network.
    c100 as "C100": u8 = "3", counter;
    /// How many times Floor Request is sent on-network.
    c101 as "C101": u8 = "3", counter;
    /// How many times Floor Queue Position Request is sent on-network.
    c104 as "C104": u8 = "3", counter;
});

section!(Readings {
    /// The base in which to read the optional IEIs printed as 80, 81 and 78, when sending: "hex" or "decimal".
    iei: IeiBase = "hex", iei_base;
    /// Whether a basic announcement in another user's name lowers the call, where the standard's type machine is in use (step 2d of clause 10.2.3.4.7.2): "obey" or "ignore".
    step_2d: Step2d = "obey", Step2d::parse;
});

section!(Impair {
    /// The share of packets lost, such as "10%".
    loss: Share = "0%", share;
    /// The mean number of packets lost in a row. 1 loses them independently.
    burst: u16 = "1", number(1..=1000);
    /// The share of the time that the link is dead, and the mean length of a fade, such as "20%/100ms".
    fade: Option<Fade> = "", fade;
    /// The share of packets that arrive twice.
    duplicate: Share = "0%", share;
    /// Delay added to every packet.
    delay: Duration = "0s", duration_in(0..=10_000);
    /// Further random delay, up to this much. It reorders packets.
    jitter: Duration = "0s", duration_in(0..=10_000);
    /// Hold packets and deliver them together at this interval, as Wi-Fi power saving does.
    clump: Duration = "0s", duration_in(0..=10_000);
    /// One kind of message to drop, such as "announcement".
    drop: Option<MessageName> = "", optional(parsed);
    /// Added to this client's wall clock, such as "-300s".
    clock_offset: Offset = "0s", offset;
    /// Which packets suffer: "in", "out" or "both".
    direction: Direction = "in", Direction::parse;
});

impl Impair {
    /// These settings after `key=value` words, or after `off`.
    pub fn changed_by(&self, words: &str) -> Result<Self, Invalid> {
        let mut changed = self.clone();
        for word in words.split_whitespace() {
            match word.split_once('=') {
                Some((key, value)) => changed.set(key, value)?,
                None if text::same_word(word, "off") => changed = Self::default(),
                None => return Err(Invalid::NotAnImpairment(word.into())),
            }
        }
        Ok(changed)
    }
}
