//! A stream to the sound server's speaker.

use std::{collections::VecDeque, sync::atomic::Ordering::SeqCst, time::Duration};

use pulseaudio::protocol::{
    ChannelMap, Command, CreatePlaybackStreamReply, PlaybackStreamParams, ProtocolError, stream::BufferAttr,
};

use super::{Connection, FORM, SAMPLE_OCTETS, Stream, connection::Message, device_name, stream_name};
use crate::{
    audio::{callback::Playback, error::DeviceError},
    media::{MS, samples_in},
    vocabulary::Port,
};

/// This many long requests in a row show how the server works. Fewer may follow a stall.
const REQUESTS_KEPT: usize = 4;

/// The server holds a block, and another or this much. With less, even an idle machine drops out.
const LEAST_SLACK: usize = 5 * MS;

const LONGEST_BLOCK: usize = 250 * MS;

pub(super) struct Playing {
    connection: Connection,
    channel: u32,
    playback: Playback,
    least_block: usize,
    /// The lengths of the server's latest requests, in samples.
    requests: VecDeque<usize>,
    block: Vec<f32>,
    /// Samples that the server has asked for. They go in whole blocks, as the jitter buffer expects.
    owed: usize,
}

impl Playing {
    pub fn open(
        mut connection: Connection,
        device: Option<&str>,
        block: Duration,
        playback: Playback,
    ) -> Result<Self, DeviceError> {
        let octets = (samples_in(block) * SAMPLE_OCTETS) as u32;
        let slack = octets.max((LEAST_SLACK * SAMPLE_OCTETS) as u32);
        // The server mixes in blocks of the target less twice the least request, which comes to one of ours.
        let buffer_attr = BufferAttr {
            target_length: octets + slack,
            minimum_request_length: slack / 2,
            pre_buffering: octets,
            ..BufferAttr::default()
        };
        let stream: CreatePlaybackStreamReply =
            connection.ask(&Command::CreatePlaybackStream(PlaybackStreamParams {
                sample_spec: FORM,
                channel_map: ChannelMap::mono(),
                sink_name: device_name(device, Port::Output),
                buffer_attr,
                props: stream_name(),
                ..PlaybackStreamParams::default()
            }))?;
        let least_request = stream.buffer_attr.minimum_request_length.max(octets) as usize / SAMPLE_OCTETS;
        let least_block = least_request.min(LONGEST_BLOCK);
        Ok(Self {
            connection,
            channel: stream.channel,
            playback,
            least_block,
            requests: VecDeque::new(),
            block: vec![0.0; least_block],
            owed: stream.requested_bytes as usize / SAMPLE_OCTETS,
        })
    }

    /// PipeWire, or a Bluetooth device, may take far longer blocks than we asked for. Ours then match.
    fn note_request(&mut self, samples: usize) {
        self.owed += samples;
        self.requests.push_back(samples);
        self.requests.drain(..self.requests.len().saturating_sub(REQUESTS_KEPT));
        let usual = self.requests.iter().copied().min().unwrap_or(0);
        let is_far_longer = self.requests.len() == REQUESTS_KEPT && usual >= self.least_block * 3 / 2;
        self.block.resize(if is_far_longer { usual.min(LONGEST_BLOCK) } else { self.least_block }, 0.0);
    }
}

impl Stream for Playing {
    fn step(&mut self) -> Result<(), DeviceError> {
        while let Some(left) = self.owed.checked_sub(self.block.len()) {
            self.owed = left;
            self.playback.run(&mut self.block, self.playback.shared.epoch.elapsed());
            self.connection.play(self.channel, &self.block).map_err(ProtocolError::from)?;
        }
        match self.connection.receive()? {
            Message::Command(Command::Request(request)) => self.note_request(request.length as usize / SAMPLE_OCTETS),
            Message::Command(Command::Underflow(_)) => {
                self.playback.shared.xruns.fetch_add(1, SeqCst);
            }
            Message::Command(Command::PlaybackStreamKilled(_)) => return Err(DeviceError::Gone),
            _ => {}
        }
        Ok(())
    }
}
