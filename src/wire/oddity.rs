//! The ways in which another radio's traffic can be wrong or unusual, each with the clause that says so.

use std::fmt;

macro_rules! rules {
    ($($variant:ident: $clause:literal, $complaint:literal;)*) => {
        /// Something that a sender ought not to do. Its name in events is the variant's, in kebab case.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
        #[strum(serialize_all = "kebab-case")]
        pub(crate) enum Rule {
            $($variant,)*
        }

        impl Rule {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn clause(self) -> &'static str {
                match self { $(Self::$variant => $clause,)* }
            }

            /// What the sender does, to follow its name in a sentence.
            pub fn complaint(self) -> &'static str {
                match self { $(Self::$variant => $complaint,)* }
            }
        }
    };
}

rules! {
    MonpMalformed: "TS 24.379 15.1", "sends call control that cannot be read";
    MonpDecimalIei: "TS 24.379 15.1", "writes an optional IEI as if the tables were decimal";
    MonpUnknownIei: "TS 24.379 annex I", "adds an IE that the message does not have";
    MonpDamagedIe: "TS 24.379 annex I", "sends an optional IE that is cut short or damaged";
    MonpRepeatedIe: "TS 24.379 annex I", "repeats an optional IE";
    MonpCallType: "TS 24.379 15.2.11", "gives a call type that does not belong in the message";
    MonpRefreshInterval: "TS 24.379 15.2.4", "gives a refresh interval other than 10000 ms";
    MonpId: "TS 24.379 15.2.5, 15.2.10", "gives a user or group ID that is not a URI";
    MonpTime: "TS 24.379 15.2.14, 15.2.15", "gives a time that is far from ours, taken as seconds since 1970";
    MonpAddress: "TS 24.379 10.2.1.1, 11.2.1.1", "sends group messages by unicast, or private ones by multicast";

    SdpUnusable: "TS 24.379 10.2.1.1.2, 11.2.1.1.2", "sends an SDP that is of no use";
    SdpChanged: "TS 24.379 10.2.1.1.2", "announces a call with another SDP than it began with";
    SdpBlanks: "RFC 4566 5", "puts stray blanks or empty lines in its SDP";
    SdpLineEnds: "RFC 4566 5", "ends SDP lines otherwise than with CR LF";
    SdpBadLine: "RFC 4566 5", "writes an SDP line that cannot be read";
    SdpMissingLine: "RFC 4566 5", "leaves a mandatory line out of its SDP";
    SdpTtl: "RFC 4566 5.7", "gives an IPv4 multicast address without a TTL";
    SdpRtpmap: "RFC 4566 6", "describes a payload type wrongly, or not at all";
    SdpProfile: "TS 24.379 10.2.1.1.2, 11.2.1.1.2", "writes `o=`, `s=` or `i=` otherwise than MCPTT prescribes";
    SdpOddPort: "RFC 3550 11", "gives an odd speech port and no `a=rtcp`";

    FloorMalformed: "TS 24.380 8.1.2", "sends floor control that cannot be read";
    FloorSubtype: "TS 24.380 8.2.2", "sends a floor message that is not used off-network";
    FloorAck: "TS 24.380 8.2.2", "asks for a Floor Ack, which exists only on-network";
    FloorBadField: "TS 24.380 8.2.3", "sends a floor field of the wrong length or form";
    FloorUnknownField: "TS 24.380 8.1.4", "sends a floor field that has no use off-network";
    FloorMissingField: "TS 24.380 8.2", "leaves a field out of a floor message";
    FloorSsrc: "TS 24.380 8.1.2", "uses one SSRC for floor control and another for speech";
    FloorNeverAsks: "TS 24.380 7.2.3.3.2", "talks again and again, and has never been heard to ask for the floor";
    FloorNeverReleases: "TS 24.380 7.2.3.5.5", "talks again and again, and has never been heard to give up the floor";
    FloorTalksOn: "TS 24.380 7.2.3.5.5", "goes on talking after its Floor Release";

    RtpMalformed: "RFC 3550 5.1, 6.1", "sends RTP or RTCP that cannot be read";
    RtpPayloadType: "RFC 3550 5.1", "sends a payload type that the SDP does not list";
    RtpWrongPort: "RFC 3550 11", "sends RTCP to the speech port";
    RtpSequence: "RFC 3550 5.1", "makes its sequence numbers jump or restart";
    RtpTimestampJump: "RFC 3550 5.1", "makes its timestamps jump or restart";
    RtpClockRate: "RFC 3550 5.1", "advances its timestamps at the wrong rate";
    RtpClockStands: "RFC 3550 5.1", "stops its RTP clock during a pause";
    RtpMarker: "RFC 3551 4.1", "sets the marker bit in the middle of unbroken speech";
    RtpTooLong: "RFC 4566 6", "puts more speech in a packet than `a=maxptime` allows";
    PayloadMalformed: "RFC 4867 4, RFC 7587 4.2", "sends a speech payload that cannot be read";
    AmrPacking: "RFC 4867 8.1", "packs AMR-WB otherwise than the SDP says";
    AmrMode: "RFC 4867 8.1", "uses an AMR-WB mode outside the SDP's mode-set";
    AmrRequest: "RFC 4867 4.3.1", "asks a multicast group for an AMR-WB mode";

    TimerAnnouncement: "TS 24.379 10.2.2.4.1.1", "repeats its announcement far more often than the refresh interval";
    TimerProbe: "TS 24.379 10.2.2.4.2.2", "repeats its probe at another interval than the default TFG3";
    TimerEnd: "TS 24.379 10.2.3.4.8", "repeats an END at another interval than the default TFG11 or TFG12";
    TimerBroadcast: "TS 24.379 10.3.2.4", "repeats its broadcast at another interval than the default TFB2";
    TimerSetup: "TS 24.379 11.2.2.4.2.2", "repeats a private request at another interval than the default TFP1";
    TimerAlert: "TS 24.379 12.2.3.2", "repeats its alert at another interval than the default TFE2";
    TimerFloorRequest: "TS 24.380 7.2.3.6.9", "repeats Floor Request at another interval than the default T201";
}

impl Rule {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// `example` may hold untrusted text.
    pub fn broken_by(self, example: impl fmt::Display) -> Oddity {
        let mut example = example.to_string();
        example.truncate(example.floor_char_boundary(LONGEST_EXAMPLE));
        Oddity { rule: self, example }
    }
}

const LONGEST_EXAMPLE: usize = 200;

/// One breach of a rule.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Oddity {
    pub rule: Rule,
    pub example: String,
}

/// A forged message could have thousands.
const MOST_NOTES: usize = 16;

/// What was odd about one message.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Notes(Vec<Oddity>);

impl Notes {
    pub fn add(&mut self, rule: Rule, example: impl fmt::Display) {
        let oddity = rule.broken_by(example);
        if self.0.len() < MOST_NOTES && !self.0.contains(&oddity) {
            self.0.push(oddity);
        }
    }

    pub fn examples(&self) -> Vec<String> {
        self.0.iter().map(|oddity| oddity.example.clone()).collect()
    }
}

impl IntoIterator for Notes {
    type Item = Oddity;
    type IntoIter = std::vec::IntoIter<Oddity>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
