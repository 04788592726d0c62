//! WAV files: read at any ordinary rate, depth and channel count, and written as 16-bit mono.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Read},
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, SyncSender},
    thread::{self, JoinHandle},
};

use hound::{SampleFormat, WavSpec, WavWriter};

use super::{
    error::{AudioError, WavError},
    riff,
};
use crate::{
    files::{self, MovedAside},
    media::{MS, RATE, Resampler},
    vocabulary::timestamp,
    wire::UserId,
};

/// How many blocks a slow disk may fall behind before some are lost.
const TAPE_BACKLOG: usize = 1000;
const HEADER_UPDATE: u32 = 100 * MS as u32;
/// A WAV file's sizes are 32-bit, which is twelve hours of this format.
const LONGEST_TAPE: u32 = u32::MAX / 2 - RATE;

const MONO: WavSpec = WavSpec { channels: 1, sample_rate: RATE, bits_per_sample: 16, sample_format: SampleFormat::Int };

pub(super) fn read_file(path: &Path) -> Result<Vec<f32>, AudioError> {
    let samples = File::open(path).map_err(WavError::Io).and_then(|file| read(BufReader::new(file)));
    samples.map_err(|cause| AudioError::Read { path: path.into(), cause })
}

pub(crate) fn read(source: impl Read) -> Result<Vec<f32>, WavError> {
    let riff::Sound { rate, samples: mono } = riff::read(source)?;
    let mut resampler = Resampler::new(rate, RATE)?;
    let mut out = Vec::new();
    resampler.process(&mono, &mut out);
    resampler.flush(&mut out);
    Ok(out)
}

fn to_pcm(sample: f32) -> i16 {
    (sample * f32::from(i16::MAX)).round() as i16
}

/// Saves one burst in `folder`, named by time, call and talker.
pub(crate) fn save_burst(
    folder: &Path,
    began: std::time::SystemTime,
    call: &str,
    talker: Option<&UserId>,
    samples: impl Iterator<Item = f32>,
) -> Result<PathBuf, AudioError> {
    let time = timestamp(began).replace([':', '-'], "");
    let parts = [time.as_str(), call, talker.map_or("unknown", UserId::short)];
    let path = files::unused(&folder.join(format!("{}.wav", parts.map(files::safe_name).join("_"))));
    let write = || {
        std::fs::create_dir_all(folder)?;
        let mut writer = WavWriter::new(BufWriter::new(File::create_new(&path)?), MONO)?;
        for sample in samples {
            writer.write_sample(to_pcm(sample))?;
        }
        writer.finalize()
    };
    write().map_err(|cause| AudioError::Write { path: path.clone(), cause })?;
    Ok(path)
}

/// A WAV file that is written as time passes, and is valid however the program ends.
pub(super) struct Tape {
    blocks: Option<SyncSender<Vec<i16>>>,
    failure: Receiver<AudioError>,
    writer: Option<JoinHandle<()>>,
}

impl Tape {
    pub fn create(path: &Path) -> Result<(Self, Option<MovedAside>), AudioError> {
        let (file, moved) = files::create(path)?;
        let path = path.to_owned();
        let writer = WavWriter::new(BufWriter::new(file), MONO);
        let writer = writer.map_err(|cause| AudioError::Write { path: path.clone(), cause })?;
        let (blocks, queue) = mpsc::sync_channel(TAPE_BACKLOG);
        let (fail, failure) = mpsc::channel();
        let thread = thread::spawn(move || {
            if let Err(cause) = record(writer, queue) {
                let _ = fail.send(AudioError::Stopped { path, cause });
            }
        });
        Ok((Self { blocks: Some(blocks), failure, writer: Some(thread) }, moved))
    }

    pub fn write(&self, samples: &[f32]) {
        if let Some(blocks) = &self.blocks {
            let _ = blocks.try_send(samples.iter().copied().map(to_pcm).collect());
        }
    }

    pub fn take_failure(&self) -> Option<AudioError> {
        self.failure.try_recv().ok()
    }
}

fn record(mut writer: WavWriter<BufWriter<File>>, blocks: Receiver<Vec<i16>>) -> hound::Result<()> {
    // A flush also writes the header, which is what keeps the file valid.
    writer.flush()?;
    let mut flushed = 0;
    for block in blocks {
        if writer.len() > LONGEST_TAPE {
            return Err(std::io::Error::other("it has reached the largest size of a WAV file").into());
        }
        for sample in block {
            writer.write_sample(sample)?;
        }
        if writer.len() >= flushed + HEADER_UPDATE {
            flushed = writer.len();
            writer.flush()?;
        }
    }
    writer.finalize()
}

impl Drop for Tape {
    fn drop(&mut self) {
        self.blocks = None;
        if let Some(writer) = self.writer.take() {
            let _ = writer.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::media::peak;

    fn tenth_of_a_second(spec: WavSpec) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut writer = WavWriter::new(Cursor::new(&mut bytes), spec).unwrap();
        for n in (0..spec.sample_rate / 10).flat_map(|n| vec![n; spec.channels.into()]) {
            let sample = (std::f32::consts::TAU * 400.0 * n as f32 / spec.sample_rate as f32).sin() / 2.0;
            match spec.sample_format {
                SampleFormat::Float => writer.write_sample(sample).unwrap(),
                SampleFormat::Int => {
                    writer.write_sample((sample * 2_f32.powi(i32::from(spec.bits_per_sample) - 1)) as i32).unwrap()
                }
            }
        }
        writer.finalize().unwrap();
        bytes
    }

    #[test]
    fn any_ordinary_file_reads_as_the_same_sound() {
        let forms = [(8000, 8, 1), (11_025, 16, 2), (44_100, 24, 2), (48_000, 32, 6), (96_000, 16, 1)];
        let integers = forms.map(|(sample_rate, bits_per_sample, channels)| WavSpec {
            channels,
            sample_rate,
            bits_per_sample,
            ..MONO
        });
        for spec in
            integers.into_iter().chain([WavSpec { bits_per_sample: 32, sample_format: SampleFormat::Float, ..MONO }])
        {
            let samples = read(&tenth_of_a_second(spec)[..]).unwrap();
            assert!((100 * MS..112 * MS).contains(&samples.len()) && (peak(&samples) - 0.5).abs() < 0.03, "{spec:?}");
        }
    }

    #[test]
    fn a_cut_file_gives_what_it_holds_and_another_kind_is_named() {
        assert_eq!(read(&tenth_of_a_second(MONO)[..44 + 201]).unwrap().len(), 100);
        assert!(read(&b"ID3 and so on"[..]).unwrap_err().to_string().starts_with("not a WAV file"));
    }
}
