//! A test phrase of three notes with nothing before or after, so that clipping shows.

use std::f32::consts::TAU;

const RATE: u32 = 48_000;
const NOTES: [(f32, f32); 3] = [(500.0, 0.06), (900.0, 0.5), (1400.0, 0.06)];
pub const PHRASE_SECONDS: f32 = 0.62;

pub fn write_phrase(path: &str, sample_rate: u32) {
    let spec =
        hound::WavSpec { channels: 2, sample_rate, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut writer = hound::WavWriter::create(path, spec).unwrap();
    for (hertz, seconds) in NOTES {
        for n in (0..(seconds * sample_rate as f32) as u32).flat_map(|n| [n, n]) {
            writer.write_sample(((TAU * hertz * n as f32 / sample_rate as f32).sin() * 12_000.0) as i16).unwrap();
        }
    }
    writer.finalize().unwrap();
}

pub fn read(path: impl AsRef<std::path::Path>) -> Vec<f32> {
    let reader = hound::WavReader::open(path).unwrap();
    assert_eq!((reader.spec().sample_rate, reader.spec().channels), (RATE, 1));
    reader.into_samples::<i16>().map(|sample| f32::from(sample.unwrap()) / 32_768.0).collect()
}

/// For how many milliseconds a note sounds.
pub fn milliseconds_of(samples: &[f32], hertz: f32) -> usize {
    let amplitude = |window: &[f32]| {
        let along = |wave: fn(f32) -> f32| {
            window
                .iter()
                .zip(0_u16..)
                .map(|(sample, n)| sample * wave(TAU * hertz * f32::from(n) / RATE as f32))
                .sum::<f32>()
        };
        along(f32::sin).hypot(along(f32::cos)) * 2.0 / window.len() as f32
    };
    samples.windows(480).step_by(48).filter(|window| amplitude(window) > 0.12).count()
}

#[track_caller]
pub fn assert_whole_phrase(samples: &[f32]) {
    let heard = NOTES.map(|(hertz, _)| milliseconds_of(samples, hertz));
    assert!(heard[0] >= 50 && heard[1] >= 420 && heard[2] >= 50, "its notes lasted {heard:?} ms");
}

/// As much as one phrase of those `spoken` may be missing.
#[cfg(target_os = "linux")]
#[track_caller]
pub fn assert_whole_phrases(samples: &[f32], spoken: usize) {
    let heard = NOTES.map(|(hertz, _)| milliseconds_of(samples, hertz));
    let is_enough = heard.iter().zip(NOTES).all(|(&heard, (_, seconds))| {
        let one = (seconds * 1000.0) as usize;
        heard > one * (spoken - 1)
    });
    assert!(is_enough, "the notes of {spoken} phrases lasted {heard:?} ms");
}
