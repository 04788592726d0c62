//! Reading a WAV file as recorders write it, which is often not as it is specified.

use std::io::{self, Read};

use super::{callback::downmix, error::WavError};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xfffe;

/// The talk limit is far shorter; the rest of a longer file is not read.
const LONGEST_SECONDS: u64 = 600;
const MOST_OCTETS: u64 = 512 << 20;

/// Longer than any `fmt ` chunk that says something.
const LONGEST_FORMAT: u64 = 1024;

pub(super) struct Sound {
    pub rate: u32,
    pub samples: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Layout {
    encoding: u16,
    channels: usize,
    rate: u32,
    /// The octets that each sample takes up, and the bits that the header says it has.
    width: usize,
    bits: usize,
}

impl Layout {
    fn parse(chunk: &[u8]) -> Result<Self, WavError> {
        let field = |at: usize| chunk.get(at..).and_then(<[u8]>::first_chunk).map(|&it| u16::from_le_bytes(it));
        let field = |at| field(at).ok_or(WavError::Damaged("its format is cut short"));
        let encoding = if field(0)? == EXTENSIBLE { field(24)? } else { field(0)? };
        let channels = usize::from(field(2)?);
        let bits = usize::from(field(14)?);
        let stride = usize::from(field(12)?).checked_div(channels).ok_or(WavError::Damaged("it has no channels"))?;
        let width = stride.max(bits.div_ceil(8));
        if !matches!((encoding, width), (PCM, 1..=4) | (FLOAT, 4 | 8) | (A_LAW | MU_LAW, 1)) {
            return Err(WavError::Encoding(encoding, bits));
        }
        let rate = u32::from(field(4)?) + (u32::from(field(6)?) << 16);
        Ok(Self { encoding, channels, rate, width, bits })
    }

    /// Spare bits belong at the bottom of a sample, but ALSA's recorder leaves them at the top.
    /// Returns how far to shift.
    fn spare_top_bits(self, data: &[u8]) -> usize {
        let spare_octets = self.width - self.bits.div_ceil(8).max(1);
        let uses_the_bottom = |sample: &[u8]| sample[..spare_octets].iter().any(|&octet| octet != 0);
        let is_low = self.encoding == PCM && data.chunks_exact(self.width).any(uses_the_bottom);
        if is_low { 8 * spare_octets } else { 0 }
    }

    fn sample(self, octets: &[u8], shift: usize) -> f32 {
        let value = octets.iter().rev().fold(0_u64, |value, &octet| (value << 8) + u64::from(octet));
        match (self.encoding, self.width) {
            (FLOAT, 4) => f32::from_bits(value as u32),
            (FLOAT, _) => f64::from_bits(value) as f32,
            (A_LAW, _) => a_law(octets[0]),
            (MU_LAW, _) => mu_law(octets[0]),
            (_, 1) => (f32::from(octets[0]) - 128.0) / 128.0,
            _ => (value << (32 - 8 * self.width + shift)) as i32 as f32 / 2_f32.powi(31),
        }
    }
}

/// ITU-T G.711: a sign, three bits of exponent and four of mantissa.
fn a_law(octet: u8) -> f32 {
    let code = octet ^ 0x55;
    let step = f32::from(code & 0x0f) * 16.0 + 8.0;
    let size = match (code >> 4) & 7 {
        0 => step,
        exponent => (step + 256.0) * f32::from(1_u8 << (exponent - 1)),
    };
    (if code & 0x80 != 0 { size } else { -size }) / 32_768.0
}

fn mu_law(octet: u8) -> f32 {
    let code = !octet;
    let size = (f32::from(code & 0x0f) * 8.0 + 132.0) * f32::from(1_u8 << ((code >> 4) & 7)) - 132.0;
    (if code & 0x80 != 0 { -size } else { size }) / 32_768.0
}

fn read_up_to(source: &mut impl Read, octets: u64) -> io::Result<Vec<u8>> {
    let mut read = Vec::new();
    source.take(octets).read_to_end(&mut read)?;
    Ok(read)
}

/// A chunk's name and length; `None` at the end of the file.
fn next_chunk(source: &mut impl Read) -> io::Result<Option<([u8; 4], u32)>> {
    let mut header = read_up_to(source, 8)?;
    // A chunk of odd size should be followed by a zero, and not every writer adds it.
    if header.first() == Some(&0) {
        header.remove(0);
        header.extend(read_up_to(source, 1)?);
    }
    let parts = header.first_chunk().zip(header.last_chunk()).filter(|_| header.len() == 8);
    Ok(parts.map(|(name, length)| (*name, u32::from_le_bytes(*length))))
}

fn read_data(source: &mut impl Read, length: u32, layout: Option<Layout>) -> io::Result<Vec<u8>> {
    let per_second = |layout: Layout| u64::from(layout.rate) * (layout.channels * layout.width) as u64;
    let most = layout.map_or(MOST_OCTETS, |layout| (per_second(layout) * LONGEST_SECONDS).min(MOST_OCTETS));
    // A writer to a pipe cannot go back to fill the length in. It leaves it huge, or zero.
    let data = read_up_to(source, if length == 0 { most } else { most.min(length.into()) })?;
    Ok(if length == 0 && data.starts_with(b"LIST") { Vec::new() } else { data })
}

/// A file cut short, as one still being recorded is, gives what it holds.
pub(super) fn read(mut source: impl Read) -> Result<Sound, WavError> {
    let opening = read_up_to(&mut source, 12)?;
    let is_riff = [b"RIFF", b"RF64", b"BW64"].iter().any(|magic| opening.starts_with(*magic));
    if !is_riff || !opening.ends_with(b"WAVE") {
        return Err(WavError::NotWav);
    }
    let mut layout = None;
    let mut data = None;
    while (layout.is_none() || data.is_none())
        && let Some((name, length)) = next_chunk(&mut source)?
    {
        match &name {
            b"fmt " => layout = Some(Layout::parse(&read_up_to(&mut source, LONGEST_FORMAT.min(length.into()))?)?),
            b"data" => data = Some(read_data(&mut source, length, layout)?),
            _ => drop(io::copy(&mut (&mut source).take(length.into()), &mut io::sink())?),
        }
    }
    let layout = layout.ok_or(WavError::Damaged("it does not give its format"))?;
    let data = data.unwrap_or_default();
    let shift = layout.spare_top_bits(&data);
    let frames =
        data.chunks_exact(layout.channels * layout.width).take((LONGEST_SECONDS * u64::from(layout.rate)) as usize);
    let channel = |frame: &[u8], index: usize| layout.sample(&frame[index * layout.width..][..layout.width], shift);
    let mixed: Vec<_> =
        frames.clone().map(|frame| downmix((0..layout.channels).map(|index| channel(frame, index)))).collect();

    // The speech may be on a later channel, or on two that cancel each other.
    let energy = |samples: &mut dyn Iterator<Item = f32>| samples.map(|sample| f64::from(sample * sample)).sum::<f64>();
    let energies =
        (0..layout.channels).map(|index| (energy(&mut frames.clone().map(|frame| channel(frame, index))), index));
    let samples = match energies.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((loudest, index)) if energy(&mut mixed.iter().copied()) < loudest / 100.0 => {
            frames.map(|frame| channel(frame, index)).collect()
        }
        _ => mixed,
    };
    if samples.is_empty() { Err(WavError::Empty) } else { Ok(Sound { rate: layout.rate, samples }) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunk(name: &str, length: usize, body: &[u8]) -> Vec<u8> {
        [name.as_bytes(), &(length as u32).to_le_bytes(), body].concat()
    }

    fn format(encoding: u16, channels: u16, stride: u16, bits: u16) -> Vec<u8> {
        let fields = [encoding, channels, 8000, 0, 0, 0, stride, bits];
        chunk("fmt ", 16, &fields.map(u16::to_le_bytes).concat())
    }

    fn data(spaced_hex: &str) -> Vec<u8> {
        let octets = hex::decode(spaced_hex.replace(' ', "")).unwrap();
        chunk("data", octets.len(), &octets)
    }

    fn samples(chunks: &[Vec<u8>]) -> Result<Vec<f32>, String> {
        let file = [b"RIFF\0\0\0\0WAVE".as_slice(), &chunks.concat()].concat();
        let rounded = |sound: Sound| sound.samples.iter().map(|sample| (sample * 10.0).round() / 10.0).collect();
        read(&file[..]).map(rounded).map_err(|error| error.to_string())
    }

    #[test]
    fn every_way_of_framing_gives_the_same_samples() {
        let mono = || format(PCM, 1, 2, 16);
        let sound = || data("0040 00c0");
        let unsized_sound = |length: u32| chunk("data", length as usize, &sound()[8..]);
        for chunks in [
            vec![mono(), chunk("LIST", 3, b"abc\0"), sound()],
            vec![mono(), chunk("LIST", 3, b"abc"), sound()],
            vec![chunk("JUNK", 0, b""), mono(), chunk("fact", 8, &[1; 8]), sound(), chunk("LIST", 2, b"ab")],
            vec![sound(), mono()],
            vec![mono(), unsized_sound(0)],
            vec![mono(), unsized_sound(u32::MAX), vec![7]],
        ] {
            assert_eq!(samples(&chunks), Ok(vec![0.5, -0.5]), "{chunks:?}");
        }
    }

    #[test]
    fn every_layout_of_a_sample_gives_the_same_sound() {
        for (layout, hex) in [
            (format(PCM, 1, 1, 8), "c0 40"),
            (format(PCM, 1, 3, 24), "010040 0100c0"),
            (format(PCM, 1, 4, 24), "00010040 000100c0"),
            (format(PCM, 1, 4, 24), "01004000 0100c0ff"),
            (format(PCM, 1, 4, 24), "01004000 0100c000"),
            (format(PCM, 1, 2, 12), "1040 10c0"),
            (format(PCM, 1, 0, 16), "0040 00c0"),
            (format(FLOAT, 1, 8, 64), "000000000000e03f 000000000000e0bf"),
            (format(A_LAW, 1, 1, 8), "a5 25"),
            (format(MU_LAW, 1, 1, 8), "8f 0f"),
            (format(PCM, 2, 4, 16), "00c0 0040 0040 00c0"),
            (format(PCM, 3, 3, 8), "8080c0 808040"),
        ] {
            assert_eq!(samples(&[layout, data(hex)]), Ok(vec![0.5, -0.5]), "{hex}");
        }
    }

    #[test]
    fn nothing_becomes_silence_without_a_word() {
        for (chunks, complaint) in [
            (vec![format(PCM, 1, 2, 16), data(""), chunk("LIST", 2, b"ab")], "it holds no sound"),
            (vec![format(PCM, 1, 2, 16)], "it holds no sound"),
            (vec![data("0000")], "it does not give its format"),
            (vec![format(PCM, 0, 2, 16)], "it has no channels"),
            (vec![format(0x11, 1, 256, 4)], "convert it to 16-bit PCM"),
        ] {
            assert!(samples(&chunks).unwrap_err().contains(complaint), "{complaint}");
        }
    }
}
