//! A file chooses the cost of deriving its key from the password. These are the most we pay.

use pkcs8::pkcs5::pbes2::Kdf;

use crate::Error;

/// Over fifteen times what we write ourselves.
const MAX_ROUNDS: u64 = 10_000_000;
/// N × r × p, in blocks of 128 bytes: 256 MiB, or sixteen times OpenSSL's default.
const MAX_SCRYPT_BLOCKS: u64 = 1 << 21;

pub(super) fn check(derivation: &Kdf) -> Result<(), Error> {
    match derivation {
        Kdf::Pbkdf2(pbkdf2) => check_rounds(pbkdf2.iteration_count.into()),
        Kdf::Scrypt(scrypt) => {
            let lanes = u64::from(scrypt.block_size) * u64::from(scrypt.parallelization);
            within(
                scrypt.cost_parameter.saturating_mul(lanes),
                MAX_SCRYPT_BLOCKS,
            )
        }
        _ => Err(Error::Unsupported(
            "the key is derived from its password in an unknown way".to_owned(),
        )),
    }
}

pub(super) fn check_rounds(rounds: u64) -> Result<(), Error> {
    within(rounds, MAX_ROUNDS)
}

fn within(cost: u64, most: u64) -> Result<(), Error> {
    if (1..=most).contains(&cost) {
        return Ok(());
    }
    Err(Error::Unsupported(format!(
        "the cost of deriving the key from its password is {cost}, and must be from 1 to {most}; \
         if the file is sound, convert it with `openssl pkcs8 -topk8 -v2 aes-256-cbc`"
    )))
}
