//! The four RSA operations of a hand-off, and nothing else, on every core.

use std::thread;
use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{
    KeySize, OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, OaepPublicEncryptingKey,
    PrivateDecryptingKey,
};
use aws_lc_rs::signature::{
    KeyPair, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair,
};

use crate::Fallible;
use crate::load::in_parallel;

const ROUND: Duration = Duration::from_millis(700);
/// Stands for both an AES-256 key and a signed digest.
const MESSAGE: [u8; 32] = [7; 32];

type Block = [u8; 3072 / 8];

pub(super) struct Rsa {
    signer: RsaKeyPair,
    verifier: ParsedPublicKey,
    encrypter: OaepPublicEncryptingKey,
    decrypter: OaepPrivateDecryptingKey,
    signature: Block,
    wrapped_key: Block,
}

/// How often all the cores together do `work` in a second.
pub(super) fn rate(work: impl Fn() -> Fallible + Sync) -> Fallible<f64> {
    let started = Instant::now();
    let counts = in_parallel(thread::available_parallelism()?.get(), |_| {
        let mut count = 0.0;
        while started.elapsed() < ROUND {
            work()?;
            count += 1.0;
        }
        Ok(count)
    })?;
    Ok(counts.iter().sum::<f64>() / started.elapsed().as_secs_f64())
}

impl Rsa {
    pub(super) fn generate() -> Fallible<Self> {
        let signer = RsaKeyPair::generate(KeySize::Rsa3072)?;
        let decrypting = PrivateDecryptingKey::generate(KeySize::Rsa3072)?;
        let mut rsa = Self {
            verifier: ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, signer.public_key())?,
            signer,
            encrypter: OaepPublicEncryptingKey::new(decrypting.public_key())?,
            decrypter: OaepPrivateDecryptingKey::new(decrypting)?,
            signature: [0; _],
            wrapped_key: [0; _],
        };
        (rsa.signature, rsa.wrapped_key) = rsa.sign_and_encrypt()?;
        Ok(rsa)
    }

    /// The bank's part: one signature and one encryption.
    pub(super) fn issue(&self) -> Fallible {
        self.sign_and_encrypt().map(drop)
    }

    /// The provider's part: one decryption and one verification.
    pub(super) fn accept(&self) -> Fallible {
        let mut key: Block = [0; _];
        self.decrypter
            .decrypt(&OAEP_SHA1_MGF1SHA1, &self.wrapped_key, &mut key, None)?;
        Ok(self.verifier.verify_sig(&MESSAGE, &self.signature)?)
    }

    fn sign_and_encrypt(&self) -> Fallible<(Block, Block)> {
        let (mut signature, mut wrapped_key): (Block, Block) = ([0; _], [0; _]);
        self.signer.sign(
            &RSA_PKCS1_SHA256,
            &SystemRandom::new(),
            &MESSAGE,
            &mut signature,
        )?;
        self.encrypter
            .encrypt(&OAEP_SHA1_MGF1SHA1, &MESSAGE, &mut wrapped_key, None)?;
        Ok((signature, wrapped_key))
    }
}
