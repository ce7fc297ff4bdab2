//! The `store` setting, with its paths made independent of the working directory.

use std::path::{Path, PathBuf};

use url::form_urlencoded;

const DEFAULT: &str = "sqlite:tessera.db";
/// The parameters of a PostgreSQL URL that name files. `host` names a socket's folder only if it
/// starts with a slash.
const FILE_PARAMETERS: [&str; 3] = ["sslrootcert", "sslcert", "sslkey"];

/// The store's URL, in which every relative path starts at `root`.
///
/// No error quotes the setting, which may hold a password.
pub(crate) fn resolve(root: &Path, setting: Option<&str>) -> Result<String, String> {
    let setting = setting.unwrap_or(DEFAULT);
    let url = setting.trim();
    if url.starts_with("postgres://") || url.starts_with("postgresql://") {
        return Ok(resolve_parameters(root, url));
    }
    let path = url
        .strip_prefix("sqlite://")
        .or_else(|| url.strip_prefix("sqlite:"));
    // After a space, a relative path has meant a file in the working directory.
    let is_indented = setting.starts_with(char::is_whitespace);
    match path {
        Some(path) if !path.is_empty() && !path.starts_with(':') && !is_indented => {
            Ok(format!("sqlite:{}", root.join(path).display()))
        }
        None if Path::new(url).is_absolute() => Ok(format!("sqlite:{url}")),
        _ => Err(not_a_url(url)),
    }
}

/// Why `setting` is refused, and what to write.
pub(crate) fn not_a_url(setting: &str) -> String {
    let hint = if setting.contains('$') {
        "; variables are not expanded, and a password can come from PGPASSWORD"
    } else {
        ""
    };
    format!(
        "`store` is not a store URL: write `sqlite:PATH` or `postgres://USER@HOST/DATABASE`{hint}. \
         If services have run with this setting, their data is in a file of that name in their \
         working directory; name that file by its full path, as `sqlite:/FOLDER/FILE`"
    )
}

/// The private key with which we authenticate to the server at a resolved `url`.
pub(crate) fn client_key(url: &str) -> Option<PathBuf> {
    parameter(url, "sslkey").map(PathBuf::from)
}

pub(crate) fn holds_password(url: &str) -> bool {
    let user = url
        .strip_prefix("postgres")
        .and_then(|rest| rest.split_once("://")?.1.rsplit_once('@'));
    user.is_some_and(|(user, _)| user.contains(':')) || parameter(url, "password").is_some()
}

fn parameter(url: &str, wanted: &str) -> Option<String> {
    let (_, query) = url.strip_prefix("postgres")?.split_once('?')?;
    // In such a URL a plus sign stands for itself.
    form_urlencoded::parse(query.replace('+', "%2B").as_bytes())
        .filter(|(name, _)| name == wanted)
        .map(|(_, value)| value.into_owned())
        .last()
}

fn resolve_parameters(root: &Path, url: &str) -> String {
    let Some((base, query)) = url.split_once('?') else {
        return url.to_owned();
    };
    let folder = form_urlencoded::byte_serialize(root.as_os_str().as_encoded_bytes())
        .collect::<String>()
        .replace('+', "%20");
    let resolve = |pair: &str| match form_urlencoded::parse(pair.as_bytes()).next() {
        Some((name, value))
            if FILE_PARAMETERS.contains(&&*name)
                && Path::new(&*value).is_relative()
                && pair != "sslrootcert=system" =>
        {
            pair.replacen('=', &format!("={folder}%2F"), 1)
        }
        _ => pair.to_owned(),
    };
    let pairs: Vec<_> = query.split('&').map(resolve).collect();
    format!("{base}?{}", pairs.join("&"))
}
