//! Return addresses, beside a browser's reading of them.

use tessera_browser::LocalPath;
use url::Url;

use crate::Target;

/// The paths to which a browser is sent back.
pub const ADDRESS: Target = Target {
    name: "address",
    seeds: || SEEDS.map(Vec::from).into(),
    check: |input| check(input).is_some(),
    syntax: None,
};

const SEEDS: [&str; 3] = [
    "/",
    "/a%2Fb/c.d/%252ee?u=https://a.example/../b#top",
    "/épargne 1?q=a\\b\"",
];

fn check(input: &[u8]) -> Option<()> {
    let path = LocalPath::parse(str::from_utf8(input).ok()?)?;
    assert!(path.as_str().bytes().all(|it| it.is_ascii_graphic()));
    assert_eq!(LocalPath::parse(path.as_str()).as_ref(), Some(&path));
    assert_stays(path.with_parameter("to", "//x.example").as_str());
    // An application may redirect to the path that it was asked for, or decode it first.
    let visited = assert_stays(path.as_str());
    assert_stays(visited.path());
    let decoded = percent_encoding::percent_decode_str(visited.path());
    assert_stays(&decoded.decode_utf8_lossy());
    Some(())
}

#[track_caller]
fn assert_stays(location: &str) -> Url {
    let site = Url::parse("https://acme.example/tessera/acs").unwrap();
    let visited = site.join(location).unwrap();
    assert_eq!(visited.origin(), site.origin(), "{location:?}");
    visited
}
