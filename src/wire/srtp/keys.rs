//! From a group master key to one member's session keys.

use std::fmt;

use aes::{Aes128, cipher::BlockCipherEncrypt};
use aes_gcm::{
    Aes128Gcm, KeyInit,
    aead::{Aead, Payload},
};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::wire::{Ssrc, UserId};

/// The crypto session of a group's speech and floor control (TS 33.180).
const GROUP_SESSION: u8 = 4;

/// What MIKEY's key derivation is asked for (RFC 3830 clause 4.1.3).
const MASTER_KEY: u32 = 0x2ad0_1c64;
const MASTER_SALT: u32 = 0x39a2_c14b;

/// The function code of the user salt, of which this many bits are used.
const USER_SALT: u8 = 0x50;
const USER_SALT_BITS: u32 = 0x0fff_ffff;

/// A group master key (GMK), with the two values that come with it.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct GroupKey {
    pub gmk: [u8; 16],
    pub id: u32,
    pub rand: [u8; 16],
}

/// So that no `{:?}` can put a key in a log.
impl fmt::Debug for GroupKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GroupKey(..)")
    }
}

/// Names the keys that one member sends with (the GUK-ID).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct UserKeyId(pub u32);

fn hmac(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    for part in parts {
        mac.update(part);
    }
    mac.finalize().into_bytes().into()
}

fn first<const N: usize>(octets: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| octets[index])
}

impl GroupKey {
    pub(super) fn id_for(&self, user: &UserId) -> UserKeyId {
        let name = user.as_str().as_bytes();
        let hash = hmac(&self.gmk, &[&[USER_SALT], name, &(name.len() as u16).to_be_bytes()]);
        UserKeyId(self.id ^ (u32::from_be_bytes(first(&hash[28..])) & USER_SALT_BITS))
    }

    pub(super) fn session_of(&self, member: UserKeyId) -> Session {
        let derive = |constant: u32| {
            let label = [&constant.to_be_bytes()[..], &[GROUP_SESSION], &member.0.to_be_bytes(), &self.rand].concat();
            hmac(&self.gmk, &[&hmac(&self.gmk, &[&label]), &label])
        };
        Session::new(first(&derive(MASTER_KEY)), first(&derive(MASTER_SALT)))
    }
}

pub(super) struct Session {
    pub rtp: Cipher,
    pub rtcp: Cipher,
}

impl Session {
    /// RFC 3711 clause 4.3, with its labels.
    fn new(master_key: [u8; 16], master_salt: [u8; 12]) -> Self {
        let aes = Aes128::new(&master_key.into());
        let derive = |label: u8| -> [u8; 16] {
            let mut block = aes::Block::default();
            block[..12].copy_from_slice(&master_salt);
            block[7] ^= label;
            aes.encrypt_block(&mut block);
            block.into()
        };
        Self { rtp: Cipher::new(derive(0), first(&derive(2))), rtcp: Cipher::new(derive(3), first(&derive(5))) }
    }
}

pub(super) struct Cipher {
    gcm: Aes128Gcm,
    salt: [u8; 12],
}

impl Cipher {
    fn new(key: [u8; 16], salt: [u8; 12]) -> Self {
        Self { gcm: Aes128Gcm::new(&key.into()), salt }
    }

    /// `index` is the rollover count and the sequence number together, or the SRTCP index.
    fn nonce(&self, ssrc: Ssrc, index: u64) -> [u8; 12] {
        let unsalted = ((u128::from(ssrc.0) << 48) + u128::from(index)).to_be_bytes();
        std::array::from_fn(|at| self.salt[at] ^ unsalted[4 + at])
    }

    /// The ciphertext and its tag, which also covers `readable`.
    pub fn seal(&self, ssrc: Ssrc, index: u64, readable: &[u8], secret: &[u8]) -> Option<Vec<u8>> {
        self.gcm.encrypt(&self.nonce(ssrc, index).into(), Payload { msg: secret, aad: readable }).ok()
    }

    pub fn open(&self, ssrc: Ssrc, index: u64, readable: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        self.gcm.decrypt(&self.nonce(ssrc, index).into(), Payload { msg: sealed, aad: readable }).ok()
    }
}
