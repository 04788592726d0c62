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

/// What is known of a source. Its floor messages and reports tell for certain, and its speech only by its shape.
enum Known<T> {
    SurelyClear,
    SurelyProtected,
    Clear,
    Protected,
    /// Its first packet could be either.
    Doubtful(Option<T>),
}

struct Source<T> {
    known: Known<T>,
    /// How its last packet of speech ended.
    ending: Option<[u8; TRAILER]>,
}

pub(super) struct Sniffer<T> {
    sources: HashMap<Ssrc, Source<T>>,
    /// Saves looking up the talker for nearly every packet.
    surely_clear: Option<Ssrc>,
}

impl<T> Default for Sniffer<T> {
    fn default() -> Self {
        Self { sources: HashMap::new(), surely_clear: None }
    }
}

/// The top four bits of a group key's ID should be zero, and the rest random.
fn has_a_key_id_at(octets: &[u8], from_the_end: usize) -> bool {
    word_at(octets, octets.len() - from_the_end).is_some_and(|word| word != 0 && word >> 28 == 0)
}

/// An SRTCP packet's length field covers only what was protected.
fn is_srtcp(octets: &[u8]) -> bool {
    let declared = word_at(octets, 0).map_or(0, |word| 4 + 4 * (word & 0xffff) as usize);
    let is_floor_message = octets[1] == 204;
    let fits = |mki: usize| {
        let Some(protected) = octets.len().checked_sub(TAG + 4 + mki) else { return false };
        let is_marked = word_at(octets, protected + TAG).is_some_and(|index| index & ENCRYPTED != 0);
        is_marked && if is_floor_message { declared == protected } else { declared <= protected }
    };
    octets[0] >> 6 == 2 && octets.len().is_multiple_of(4) && (fits(8) || fits(4)) && !is_whole(octets)
}

/// From one SRTP packet to the next, the MKI stays and the tag changes utterly.
fn are_both_trailers(earlier: &[u8; TRAILER], later: &[u8; TRAILER]) -> bool {
    let changed = earlier.iter().zip(later).take(TAG).filter(|(earlier, later)| earlier != later).count();
    let word_stays = |from_the_end| word_at(earlier, TRAILER - from_the_end) == word_at(later, TRAILER - from_the_end);
    let key_id_stays = [4, 8].into_iter().any(|at| word_stays(at) && has_a_key_id_at(later, at));
    // A codec's padding stays too, but is all one octet.
    let is_padding = later[TRAILER - 8..].windows(2).all(|pair| pair[0] == pair[1]);
    changed >= TAG * 3 / 4 && (key_id_stays || (word_stays(4) && word_stays(8) && !is_padding))
}

impl<T: Clone> Sniffer<T> {
    /// `datagram` is what to give back, if it is held now and proves clear.
    pub fn look_at(&mut self, octets: &[u8], datagram: Option<&T>) -> Look<T> {
        let Some(ssrc) = ssrc_of(octets) else { return Look::Clear(None) };
        if is_rtcp(octets) {
            return match (is_srtcp(octets), is_whole(octets)) {
                (true, _) => self.note(ssrc, Known::SurelyProtected, None),
                (_, true) => self.note(ssrc, Known::SurelyClear, None),
                _ => Look::Clear(None),
            };
        }
        if self.surely_clear == Some(ssrc) {
            return Look::Clear(None);
        }
        let ending = octets.get(RTP_HEADER..).and_then(<[u8]>::last_chunk::<TRAILER>).copied();
        let source = self.sources.get(&ssrc);
        let endings = source.and_then(|source| source.ending).zip(ending);
        let is_a_copy = endings.is_some_and(|(earlier, later)| earlier == later);
        let known = match source.map(|source| &source.known) {
            Some(Known::SurelyClear) => Known::SurelyClear,
            Some(Known::SurelyProtected) => Known::SurelyProtected,
            Some(Known::Doubtful(_)) if is_a_copy => return Look::Doubtful,
            Some(Known::Protected) if is_a_copy => Known::Protected,
            _ if endings.is_some_and(|(earlier, later)| are_both_trailers(&earlier, &later)) => Known::Protected,
            None if ending.is_some_and(|it| has_a_key_id_at(&it, 4) || has_a_key_id_at(&it, 8)) => {
                Known::Doubtful(datagram.cloned())
            }
            _ => Known::Clear,
        };
        self.note(ssrc, known, ending)
    }

    fn note(&mut self, ssrc: Ssrc, known: Known<T>, ending: Option<[u8; TRAILER]>) -> Look<T> {
        let earlier = self.sources.remove(&ssrc).map(|source| source.known);
        let look = match (&known, earlier) {
            (Known::Protected | Known::SurelyProtected, _) => Look::Protected,
            (Known::Doubtful(_), _) => Look::Doubtful,
            (_, Some(Known::Doubtful(held))) => Look::Clear(held),
            _ => Look::Clear(None),
        };
        if self.sources.len() >= MOST_SOURCES {
            // Junk from ever new sources must not make us forget who is protected.
            self.sources.retain(|_, source| matches!(source.known, Known::Protected | Known::SurelyProtected));
            if self.sources.len() >= MOST_SOURCES / 2 {
                self.sources.clear();
            }
        }
        self.surely_clear = matches!(known, Known::SurelyClear).then_some(ssrc);
        self.sources.insert(ssrc, Source { known, ending });
        look
    }
}
