//! Telling SRTP from RTP without the key, so that ciphertext is never played as noise. The SDP does
//! not say: a protected call is announced like any other.

use std::collections::HashMap;

use crate::wire::{
    Ssrc,
    rtcp::{is_rtcp, is_whole},
    srtp::{ENCRYPTED, TAG, ssrc_of, word_at},
};

const MOST_SOURCES: usize = 256;

/// A tag, the longest MKI, and a rollover count or an SRTCP index.
const TRAILER: usize = TAG + 12;
const RTP_HEADER: usize = 12;

pub(super) enum Look<T> {
    /// With the packet that was in doubt before it, if there was one.
    Clear(Option<T>),
    Protected,
    Doubtful,
}

enum Known<T> {
    Clear,
    /// With the last word of its MKI.
    Protected(u32),
    /// Its first packet could be either.
    Doubtful(Option<T>),
}

struct Source<T> {
    known: Known<T>,
    /// How its last packet ended, if that could be a trailer.
    ending: Option<[u8; TRAILER]>,
}

pub(super) struct Sniffer<T> {
    sources: HashMap<Ssrc, Source<T>>,
    /// Saves looking up the talker for nearly every packet.
    last_clear: Option<Ssrc>,
}

impl<T> Default for Sniffer<T> {
    fn default() -> Self {
        Self { sources: HashMap::new(), last_clear: None }
    }
}

/// The top four bits of a group key's ID are zero, and the rest random.
fn could_be_a_key_id(word: u32) -> bool {
    word != 0 && word >> 28 == 0
}

/// The last word of the MKI, if the packet is laid out as SRTCP. Its length field covers only what was protected.
fn srtcp_key_id(octets: &[u8]) -> Option<u32> {
    let declared = 4 + 4 * (word_at(octets, 0)? & 0xffff) as usize;
    let is_floor_message = octets[1] == 204;
    let fits = |mki: usize| {
        let Some(protected) = octets.len().checked_sub(TAG + 4 + mki) else { return false };
        let is_marked = word_at(octets, protected + TAG).is_some_and(|index| index & ENCRYPTED != 0);
        is_marked && if is_floor_message { declared == protected } else { declared <= protected }
    };
    let is_laid_out_so = octets[0] >> 6 == 2 && octets.len().is_multiple_of(4) && (fits(8) || fits(4));
    word_at(octets, octets.len() - 4).filter(|&id| is_laid_out_so && could_be_a_key_id(id))
}

/// From one SRTP packet to the next, the MKI and the rollover count stay and the tag changes utterly.
fn are_both_trailers(earlier: &[u8; TRAILER], later: &[u8; TRAILER]) -> bool {
    let changed = earlier.iter().zip(later).take(TAG).filter(|(earlier, later)| earlier != later).count();
    earlier[TRAILER - 8..] == later[TRAILER - 8..] && changed >= TAG * 3 / 4
}

impl<T: Clone> Sniffer<T> {
    /// `datagram` is what to give back, if it is held now and proves clear.
    pub fn look_at(&mut self, octets: &[u8], datagram: Option<&T>) -> Look<T> {
        let Some(ssrc) = ssrc_of(octets) else { return Look::Clear(None) };
        if is_rtcp(octets) {
            return match srtcp_key_id(octets).filter(|_| !is_whole(octets)) {
                Some(id) => self.note(ssrc, Known::Protected(id), None),
                None => self.note_clear(ssrc),
            };
        }
        let ending = octets.get(RTP_HEADER..).and_then(<[u8]>::last_chunk::<TRAILER>);
        let id = ending.and_then(|ending| word_at(ending, TRAILER - 8)).filter(|&id| could_be_a_key_id(id));
        let (Some(&ending), Some(id)) = (ending, id) else { return self.note_clear(ssrc) };
        let known = match self.sources.get(&ssrc) {
            Some(Source { known: Known::Protected(known), .. }) if *known == id => Known::Protected(id),
            Some(Source { ending: Some(earlier), .. }) if are_both_trailers(earlier, &ending) => Known::Protected(id),
            // A copy tells nothing new.
            Some(Source { known: Known::Doubtful(_), ending: Some(earlier) }) if *earlier == ending => {
                return Look::Doubtful;
            }
            Some(_) => Known::Clear,
            None => Known::Doubtful(datagram.cloned()),
        };
        self.note(ssrc, known, Some(ending))
    }

    fn note_clear(&mut self, ssrc: Ssrc) -> Look<T> {
        if self.last_clear == Some(ssrc) { Look::Clear(None) } else { self.note(ssrc, Known::Clear, None) }
    }

    fn note(&mut self, ssrc: Ssrc, known: Known<T>, ending: Option<[u8; TRAILER]>) -> Look<T> {
        let earlier = self.sources.remove(&ssrc).map(|source| source.known);
        let look = match (&known, earlier) {
            (Known::Clear, Some(Known::Doubtful(held))) => Look::Clear(held),
            (Known::Clear, _) => Look::Clear(None),
            (Known::Protected(_), _) => Look::Protected,
            (Known::Doubtful(_), _) => Look::Doubtful,
        };
        if self.sources.len() >= MOST_SOURCES {
            // Junk from ever new sources must not make us forget who is protected.
            self.sources.retain(|_, source| matches!(source.known, Known::Protected(_)));
            if self.sources.len() >= MOST_SOURCES / 2 {
                self.sources.clear();
            }
        }
        self.last_clear = matches!(known, Known::Clear).then_some(ssrc);
        self.sources.insert(ssrc, Source { known, ending });
        look
    }
}
