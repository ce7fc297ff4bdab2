//! Schemas that others have published, as Debian installs them.

use std::fs;

use tessera_xsd::Schema;

const FOLDERS: [&str; 2] = ["/usr/share/xml/opensaml", "/usr/share/xml/xmltooling"];

/// Points each location at the file of that name beside it, and drops the DOCTYPE.
fn local(xsd: &str) -> String {
    let mut parts = xsd.split("schemaLocation=\"");
    let start = parts.next().unwrap();
    let mut text = start[start.find("<schema").or(start.find("<xs:schema")).unwrap()..].to_owned();
    for part in parts {
        let (location, rest) = part.split_once('"').unwrap();
        let name = location.replace("soap/envelope/", "soap-envelope.xsd");
        let name = name.rsplit('/').next().unwrap();
        text += &format!("schemaLocation=\"{name}\"{rest}");
    }
    text
}

#[test]
#[ignore = "needs opensaml-schemas"]
fn the_schemas_of_saml_load() {
    let folder = tempfile::tempdir().unwrap();
    let mut paths = Vec::new();
    for entry in FOLDERS.iter().flat_map(|it| fs::read_dir(it).unwrap()) {
        let source = entry.unwrap().path();
        if source.extension().is_some_and(|it| it == "xsd") {
            let path = folder.path().join(source.file_name().unwrap());
            let text = String::from_utf8_lossy(&fs::read(source).unwrap()).into_owned();
            fs::write(&path, local(&text)).unwrap();
            paths.push(path);
        }
    }
    // It gives no location for what it imports, so it loads only as a part of another.
    paths.retain(|path| !path.ends_with("xmldsig11-schema.xsd"));
    let refused = paths.iter().filter_map(|path| Schema::load(path).err());
    let refused = Vec::from_iter(refused.map(|error| error.to_string()));
    assert!(paths.len() > 40 && refused.is_empty(), "{refused:#?}");
}
