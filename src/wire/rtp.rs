//! RTP packets (RFC 3550). The payload is opaque here.

use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::{
    DecodeError, Ssrc,
    beacon::{self, Mark},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rtp {
    pub ssrc: Ssrc,
    pub sequence: u16,
    pub timestamp: u32,
    /// Set on the first packet of a talk burst.
    pub marker: bool,
    pub payload_type: u8,
    pub payload: Vec<u8>,
    /// Only in a test burst.
    pub beacon: Option<Mark>,
}

impl Rtp {
    pub fn decode(datagram: &[u8]) -> Result<Self, DecodeError> {
        let packet = RtpPacket::parse(datagram).map_err(|error| DecodeError::Header(format!("RTP: {error}")))?;
        Ok(Self {
            ssrc: Ssrc(packet.ssrc()),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            payload_type: packet.payload_type(),
            payload: packet.payload().to_vec(),
            beacon: packet.extension().filter(|(id, _)| *id == beacon::EXTENSION).and_then(|(_, it)| Mark::decode(it)),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mark = self.beacon.map(Mark::encode);
        let mut builder = RtpPacketBuilder::<&[u8], &[u8]>::new();
        if let Some(mark) = &mark {
            builder = builder.extension(beacon::EXTENSION, mark);
        }
        builder
            .ssrc(self.ssrc.0)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .marker_bit(self.marker)
            .payload_type(self.payload_type)
            .payload(&self.payload)
            .write_vec_unchecked()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_its_literal_bytes() {
        let bytes = hex::decode("80e0000200000003000000047f").unwrap();
        let packet = Rtp {
            ssrc: Ssrc(4),
            sequence: 2,
            timestamp: 3,
            marker: true,
            payload_type: 96,
            payload: vec![0x7f],
            beacon: None,
        };
        assert_eq!(packet.encode(), bytes);
        assert_eq!(Rtp::decode(&bytes), Ok(packet));
        assert!(Rtp::decode(&bytes[..11]).is_err());
    }

    #[test]
    fn a_beacon_and_its_answer_match_their_literal_bytes() {
        for (extension, role) in [
            ("0110000000001388", beacon::Role::Beacon { interval_ms: 5000 }),
            ("02105e0000000009", beacon::Role::Answer { to: Ssrc(9), percent: 94 }),
        ] {
            let bytes = hex::decode(format!("90e00002000000030000000454410002{extension}7f")).unwrap();
            let packet = Rtp::decode(&bytes).unwrap();
            assert_eq!((packet.beacon, &packet.payload[..]), (Some(Mark { packets: 16, role }), &[0x7f][..]));
            assert_eq!(packet.encode(), bytes);
        }
    }
}
