use std::sync::LazyLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tessera_threshold::{Bytes, Dealer, Share, SubPolicy, generate_locally};

pub(crate) static RSA: LazyLock<Vec<Share>> = LazyLock::new(deal);
pub(crate) static FROST: LazyLock<Vec<Share>> =
    LazyLock::new(|| generate_locally(&three_of_five()).unwrap());

pub(crate) fn both() -> [&'static [Share]; 2] {
    [&RSA, &FROST]
}

pub(crate) fn three_of_five() -> SubPolicy {
    SubPolicy::new(3, ["A1", "A2", "A3", "A4", "A5"]).unwrap()
}

pub(crate) fn deal() -> Vec<Share> {
    Dealer::new(2048)
        .unwrap()
        .with_unsafe_primes()
        .deal(&three_of_five(), |_| ())
        .unwrap()
}

/// A value after its JSON has been changed.
pub(crate) fn altered<T: Serialize + DeserializeOwned>(
    value: &T,
    change: impl FnOnce(&mut Value),
) -> T {
    let mut json = serde_json::to_value(value).unwrap();
    change(&mut json);
    serde_json::from_str(&json.to_string()).unwrap()
}

pub(crate) fn sent<T: Serialize + DeserializeOwned>(value: &T) -> T {
    altered(value, |_| ())
}

/// Changes one bit of a base64 value, which leaves a scalar or residue in range.
pub(crate) fn flip(value: &mut Value) {
    let mut bytes = Bytes::from_base64(value.as_str().unwrap())
        .unwrap()
        .to_vec();
    bytes[9] ^= 1;
    *value = Bytes::new(bytes).to_base64().as_str().into();
}

pub(crate) fn corrupt(share: &Share) -> Share {
    Share::load(
        share.key(),
        &altered(&share.store(), |json| flip(&mut json["secret"])),
    )
    .unwrap()
}
