//! RTCP sender and receiver reports, with the sender's name (RFC 3550 clauses 6.4 and 6.5).

use std::time::Duration;

use rtcp_types::{
    Compound, Packet, ReceiverReport, ReportBlock, RtcpPacketWriterExt, Sdes, SdesChunk, SdesItem, SenderReport,
};

use super::{DecodeError, Ssrc, UserId};

const SECONDS_1900_TO_1970: u64 = 2_208_988_800;

/// One compound packet. The CNAME is the sender's MCPTT ID.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Report {
    pub ssrc: Ssrc,
    pub user: Option<UserId>,
    pub sent: Option<Sent>,
    pub heard: Vec<Heard>,
}

/// The sender information of a sender report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sent {
    /// The sender's wall clock, since 1970.
    pub utc: Duration,
    pub rtp_timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

/// A report block: how well the reporter hears one source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Heard {
    pub ssrc: Ssrc,
    /// In 256ths, since the previous report.
    pub fraction_lost: u8,
    pub total_lost: u32,
    pub highest_sequence: u32,
    /// In RTP clock ticks.
    pub jitter: u32,
    /// The middle 32 bits of the NTP time in that source's last sender report, or 0.
    pub last_report: u32,
    /// Since that report, in 65,536ths of a second.
    pub report_delay: u32,
}

impl Heard {
    pub fn percent_lost(&self) -> f32 {
        f32::from(self.fraction_lost) * 100.0 / 256.0
    }
}

/// Where RTP and RTCP share a port, the second octet tells them apart (RFC 5761 clause 4).
pub(crate) fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [_, 192..=223, ..])
}

/// Whether the lengths of the packets in it add up to the datagram's.
pub(crate) fn is_whole(datagram: &[u8]) -> bool {
    Compound::parse(datagram).is_ok()
}

pub(crate) fn to_ntp(utc: Duration) -> u64 {
    ((utc.as_secs() + SECONDS_1900_TO_1970) << 32) + (u64::from(utc.subsec_nanos()) << 32) / 1_000_000_000
}

fn from_ntp(ntp: u64) -> Duration {
    // Wrapping in 32 bits carries on past the end of the NTP era in 2036.
    let seconds = ((ntp >> 32) as u32).wrapping_sub(SECONDS_1900_TO_1970 as u32);
    Duration::new(seconds.into(), (((ntp & 0xffff_ffff) * 1_000_000_000) >> 32) as u32)
}

impl Report {
    pub fn decode(datagram: &[u8]) -> Result<Self, DecodeError> {
        let header = |error| DecodeError::Header(format!("RTCP: {error}"));
        let mut report = None;
        for packet in Compound::parse(datagram).map_err(header)? {
            match (packet.map_err(header)?, &mut report) {
                (Packet::Sr(sr), None) => {
                    let sent = Sent {
                        utc: from_ntp(sr.ntp_timestamp()),
                        rtp_timestamp: sr.rtp_timestamp(),
                        packets: sr.packet_count(),
                        octets: sr.octet_count(),
                    };
                    report = Some(Self::unnamed(sr.ssrc(), Some(sent), sr.report_blocks()));
                }
                (Packet::Rr(rr), None) => report = Some(Self::unnamed(rr.ssrc(), None, rr.report_blocks())),
                (Packet::Sdes(sdes), Some(report)) => report.user = canonical_name(&sdes, report.ssrc),
                _ => {}
            }
        }
        report.ok_or(DecodeError::Missing("an RTCP sender or receiver report"))
    }

    fn unnamed<'a>(ssrc: u32, sent: Option<Sent>, blocks: impl Iterator<Item = ReportBlock<'a>>) -> Self {
        let heard = blocks.map(|block| Heard {
            ssrc: Ssrc(block.ssrc()),
            fraction_lost: block.fraction_lost(),
            total_lost: block.cumulative_lost(),
            highest_sequence: block.extended_sequence_number(),
            jitter: block.interarrival_jitter(),
            last_report: block.last_sender_report_timestamp(),
            report_delay: block.delay_since_last_sender_report_timestamp(),
        });
        Self { ssrc: Ssrc(ssrc), user: None, sent, heard: heard.collect() }
    }

    /// Keeps the 31 blocks that one report holds.
    pub fn encode(&self) -> Vec<u8> {
        let blocks = self.heard.iter().take(31).map(|heard| {
            ReportBlock::builder(heard.ssrc.0)
                .fraction_lost(heard.fraction_lost)
                .cumulative_lost(heard.total_lost.min(0x7f_ffff))
                .extended_sequence_number(heard.highest_sequence)
                .interarrival_jitter(heard.jitter)
                .last_sender_report_timestamp(heard.last_report)
                .delay_since_last_sender_report_timestamp(heard.report_delay)
        });
        let mut compound = match self.sent {
            Some(sent) => {
                let report = SenderReport::builder(self.ssrc.0)
                    .ntp_timestamp(to_ntp(sent.utc))
                    .rtp_timestamp(sent.rtp_timestamp)
                    .packet_count(sent.packets)
                    .octet_count(sent.octets);
                Compound::builder().add_packet(blocks.fold(report, |report, block| report.add_report_block(block)))
            }
            None => {
                let report = ReceiverReport::builder(self.ssrc.0);
                Compound::builder().add_packet(blocks.fold(report, |report, block| report.add_report_block(block)))
            }
        };
        if let Some(user) = &self.user {
            let chunk = SdesChunk::builder(self.ssrc.0).add_item(SdesItem::builder(SdesItem::CNAME, user.as_str()));
            compound = compound.add_packet(Sdes::builder().add_chunk(chunk));
        }
        let mut out = vec![0; 1200];
        let length = compound.write_into(&mut out).unwrap_or(0);
        out.truncate(length);
        out
    }
}

/// Only a CNAME that is a URI can be an MCPTT ID; other software sends `user@host`.
fn canonical_name(sdes: &Sdes<'_>, ssrc: Ssrc) -> Option<UserId> {
    let chunk = sdes.chunks().find(|chunk| chunk.ssrc() == ssrc.0)?;
    let name = chunk.items().find(|item| item.type_() == SdesItem::CNAME)?.get_value_string().ok()?;
    name.contains(':').then(|| UserId::verbatim(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_match_their_literal_bytes() {
        let heard = Heard {
            ssrc: Ssrc(2),
            fraction_lost: 3,
            total_lost: 4,
            highest_sequence: 5,
            jitter: 6,
            last_report: 7,
            report_delay: 8,
        };
        let sent = Sent { utc: Duration::from_millis(1500), rtp_timestamp: 9, packets: 10, octets: 11 };
        let block = "00000002 03000004 00000005 00000006 00000007 00000008";
        let name = "81ca0003 00000001 0103613a 62000000";
        for (sent, head) in [
            (Some(sent), "81c8000c 00000001 83aa7e81 80000000 00000009 0000000a 0000000b"),
            (None, "81c90007 00000001"),
        ] {
            let report = Report { ssrc: Ssrc(1), user: Some(UserId::verbatim("a:b")), sent, heard: vec![heard] };
            let bytes = hex::decode(format!("{head}{block}{name}").replace(' ', "")).unwrap();
            assert_eq!(report.encode(), bytes);
            assert_eq!(Report::decode(&bytes), Ok(report));
        }
    }

    #[test]
    fn time_survives_the_ntp_era() {
        let in_2040 = Duration::from_secs(2_210_000_000);
        assert_eq!(from_ntp(to_ntp(in_2040)), in_2040);
    }
}
