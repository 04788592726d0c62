//! A stream from the sound server's microphone.

use std::{
    thread,
    time::{Duration, SystemTime},
};

use pulseaudio::protocol::{
    ChannelMap, Command, CreateRecordStreamReply, LatencyParams, ProtocolError, RecordLatency, RecordStreamParams,
    stream::{BufferAttr, StreamFlags},
};

use super::{Connection, FORM, SAMPLE_OCTETS, Stream, connection::Message, device_name, stream_name};
use crate::{
    audio::{callback::Capture, error::DeviceError},
    media::{samples_in, span_of},
    vocabulary::Port,
};

/// Between presses, sound only moves the level meter, and can wait.
const IDLE_NAP: Duration = Duration::from_millis(50);

const BETWEEN_QUESTIONS: Duration = Duration::from_secs(1);

pub(super) struct Listening {
    connection: Connection,
    channel: u32,
    capture: Capture,
    samples: Vec<f32>,
    /// How long the device holds a sample before the server has it, and when that was last asked.
    latency: Duration,
    asked: Option<Duration>,
    /// Whether what is being read came during a nap.
    has_napped: bool,
}

impl Listening {
    pub fn open(
        mut connection: Connection,
        device: Option<&str>,
        block: Duration,
        capture: Capture,
    ) -> Result<Self, DeviceError> {
        let fragment_size = (samples_in(block) * SAMPLE_OCTETS) as u32;
        let stream: CreateRecordStreamReply = connection.ask(&Command::CreateRecordStream(RecordStreamParams {
            sample_spec: FORM,
            channel_map: ChannelMap::mono(),
            source_name: device_name(device, Port::Input),
            buffer_attr: BufferAttr { fragment_size, ..BufferAttr::default() },
            flags: StreamFlags { adjust_latency: true, ..StreamFlags::default() },
            props: stream_name(),
            ..RecordStreamParams::default()
        }))?;
        capture.shared.napper.get_or_init(thread::current);
        Ok(Self {
            connection,
            channel: stream.channel,
            capture,
            samples: Vec::new(),
            latency: Duration::ZERO,
            asked: None,
            has_napped: false,
        })
    }

    /// It is asked just after a block has come, when the device holds no more than it always does. After a nap
    /// that moment is not known.
    fn ask_for_latency_if_due(&mut self, now: Duration) -> Result<(), ProtocolError> {
        let is_due = |asked| !self.has_napped && now >= asked + BETWEEN_QUESTIONS;
        if self.asked.is_none_or(is_due) {
            self.asked = Some(now);
            let question = LatencyParams { channel: self.channel, now: SystemTime::now() };
            self.connection.tell(&Command::GetRecordLatency(question))?;
        }
        Ok(())
    }
}

impl Stream for Listening {
    fn step(&mut self) -> Result<(), DeviceError> {
        let shared = &self.capture.shared;
        if !self.connection.has_news(Duration::ZERO) {
            self.has_napped = !shared.is_gate_set() && self.asked.is_some();
            if self.has_napped {
                // A press ends it at once, so whatever has come meanwhile is from before the press.
                thread::park_timeout(IDLE_NAP);
            }
        }
        match self.connection.receive()? {
            Message::Sound { octets, backlog } => {
                let now = shared.epoch.elapsed();
                self.samples.clear();
                self.samples.extend(octets.as_chunks().0.iter().map(|&sample| f32::from_le_bytes(sample)));
                // The newest block may have waited for its own length. Nothing from before a press may pass.
                let waited = backlog / SAMPLE_OCTETS + if self.has_napped { self.samples.len() } else { 0 };
                let age = self.latency + span_of(waited + self.samples.len());
                self.capture.run(&self.samples, now, age);
                self.ask_for_latency_if_due(now)?;
            }
            Message::Reply(reply) => {
                let RecordLatency { source_usec, sink_usec, .. } = reply.read()?;
                self.latency = Duration::from_micros(source_usec.saturating_sub(sink_usec));
            }
            Message::Command(Command::RecordStreamKilled(_)) => return Err(DeviceError::Gone),
            _ => {}
        }
        Ok(())
    }
}
