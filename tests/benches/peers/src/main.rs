//! Prints the median microseconds that samael takes to accept a response.
//!
//! Arguments: the identity provider's metadata file, the response's file, and seconds to run.

use std::error::Error;
use std::fs::read_to_string;
use std::time::{Duration, Instant};

use samael::service_provider::ServiceProvider;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [metadata, response, seconds] = &arguments[..] else {
        return Err("usage: samael-peer METADATA RESPONSE SECONDS".into());
    };
    let provider = ServiceProvider {
        entity_id: Some("https://provider.example".to_owned()),
        acs_url: Some("https://provider.example/tessera/acs".to_owned()),
        idp_metadata: read_to_string(metadata)?.parse()?,
        allow_idp_initiated: true,
        ..ServiceProvider::default()
    };
    // With no certificate, samael would skip the signature.
    provider
        .idp_signing_certs()?
        .ok_or("the metadata has no signing certificate")?;

    let response = read_to_string(response)?;
    let end = Instant::now() + Duration::from_secs_f64(seconds.parse()?);
    let mut samples = Vec::new();
    while samples.is_empty() || Instant::now() < end {
        let start = Instant::now();
        provider.parse_base64_response(response.trim(), None)?;
        samples.push(start.elapsed());
    }
    samples.sort();
    println!("{}", samples[samples.len() / 2].as_secs_f64() * 1e6);
    Ok(())
}
