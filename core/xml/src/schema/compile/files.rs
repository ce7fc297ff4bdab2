//! A schema's files, and the global definitions in them (part 1, section 4.2).

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::flaws::Flaws;
use crate::schema::XS;
use crate::schema::model::NameRef;
use crate::schema::values::qualified_name;
use crate::{Document, Element, Error, Quoted};

const LONGEST_CHAIN: usize = 64;

pub(super) struct File {
    document: Document,
    path: Option<PathBuf>,
    /// How another file refers to it. It is empty for the first.
    location: String,
    /// Its target namespace, or that of the file that includes it if it has none.
    namespace: String,
    /// How many files were opened before it.
    rank: usize,
}

/// An element of a schema.
#[derive(Clone, Copy)]
pub(super) struct Node<'f> {
    file: &'f File,
    pub(super) element: Element<'f>,
}

/// Tells nodes apart.
pub(super) type Key = (*const File, usize);

/// The definitions of each kind and name: that of the first file to have one, then its redefinitions.
#[derive(Default)]
pub(super) struct Globals<'f>(BTreeMap<(&'f str, NameRef<'f>), Vec<Node<'f>>>);

struct Loader<'l> {
    /// The first file's folder, outside which nothing is read.
    folder: Option<&'l Path>,
    /// Each after those that it refers to.
    files: Vec<File>,
    /// The paths that have been opened, each with the namespace that it got.
    seen: Vec<(Option<PathBuf>, String)>,
    flaws: &'l mut Flaws,
}

pub(super) fn load(xsd: &[u8], path: Option<&Path>, flaws: &mut Flaws) -> Result<Vec<File>, Error> {
    let mut loader = Loader {
        folder: path.and_then(Path::parent),
        files: Vec::new(),
        seen: Vec::new(),
        flaws,
    };
    loader.add(File::parse(xsd, path, "", "")?, 0)?;
    Ok(loader.files)
}

impl Loader<'_> {
    fn add(&mut self, mut file: File, depth: usize) -> Result<(), Error> {
        let identity = (file.path.clone(), file.namespace.clone());
        if self.seen.contains(&identity) {
            return Ok(());
        }
        file.rank = self.seen.len();
        self.seen.push(identity);
        for reference in file.root().children(&["include", "import", "redefine"]) {
            if depth == LONGEST_CHAIN {
                return Err(reference.flaw("files refer to one another too deeply"));
            }
            if let Some(inner) = self.open(reference)? {
                self.add(inner, depth + 1)?;
            }
        }
        self.files.push(file);
        Ok(())
    }

    fn open(&mut self, reference: Node<'_>) -> Result<Option<File>, Error> {
        let Some(location) = reference.attribute("schemaLocation") else {
            return Ok(None);
        };
        let quoted = Quoted(location);
        let Some((folder, from)) = self.folder.zip(reference.file.path.as_deref()) else {
            let problem = format!("it refers to {quoted}, so it must be loaded from a file");
            return Err(reference.flaw(problem));
        };
        let unusable =
            |cause: &dyn Display| reference.flaw(format!("cannot use {quoted}: {cause}"));
        let path = from.with_file_name(location).canonicalize();
        let path = path.map_err(|error| unusable(&error))?;
        // An import's location is only a hint (part 1, section 4.2.3).
        let is_import = reference.kind() == "import";
        if !path.starts_with(folder) {
            let outside = unusable(&"it lies outside the schema's folder");
            if !is_import {
                return Err(outside);
            }
            self.flaws.ignore(outside);
            return Ok(None);
        }
        let bytes = std::fs::read(&path).map_err(|error| unusable(&error))?;
        let inherited = if is_import { "" } else { reference.namespace() };
        let file = File::parse(&bytes, Some(&path), location, inherited);
        file.map(Some).map_err(|error| unusable(&error))
    }
}

impl File {
    pub(super) fn root(&self) -> Node<'_> {
        Node {
            file: self,
            element: self.document.root(),
        }
    }

    fn parse(
        xsd: &[u8],
        path: Option<&Path>,
        location: &str,
        inherited: &str,
    ) -> Result<Self, Error> {
        let document = Document::parse(xsd)?;
        let root = document.root();
        if !root.is(XS, "schema") {
            return Err(root.invalid("this is not an XML Schema"));
        }
        let target = root.attribute("targetNamespace");
        let namespace = target.map_or(inherited, str::trim_ascii).into();
        Ok(Self {
            document,
            path: path.map(Into::into),
            location: location.into(),
            namespace,
            rank: 0,
        })
    }
}

impl<'f> Node<'f> {
    /// `element`, `sequence` and so on.
    pub(super) fn kind(self) -> &'f str {
        self.element.name()
    }

    pub(super) fn namespace(self) -> &'f str {
        &self.file.namespace
    }

    pub(super) fn key(self) -> Key {
        (self.file, self.element.offset())
    }

    pub(super) fn attribute(self, name: &str) -> Option<&'f str> {
        self.element.attribute(name).map(str::trim_ascii)
    }

    pub(super) fn required(self, name: &str) -> Result<&'f str, Error> {
        let missing = || self.flaw(format!("the attribute `{name}` is missing"));
        self.attribute(name).ok_or_else(missing)
    }

    /// Its own attribute, or else the default that its file sets.
    pub(super) fn setting(self, name: &str, default: &str) -> Option<&'f str> {
        let own = self.attribute(name);
        own.or_else(|| self.file.root().attribute(default))
    }

    pub(super) fn flag(self, name: &str) -> Option<bool> {
        self.attribute(name).map(|it| matches!(it, "true" | "1"))
    }

    /// Its children, less annotations. One that lacks its prefix counts too.
    pub(super) fn parts(self) -> impl Iterator<Item = Self> {
        let children = self.element.children();
        let parts = children.filter(|it| it.name() != "annotation");
        parts.map(move |element| Self { element, ..self })
    }

    pub(super) fn children(self, kinds: &[&str]) -> impl Iterator<Item = Self> {
        self.parts().filter(|it| kinds.contains(&it.kind()))
    }

    pub(super) fn child(self, kinds: &[&str]) -> Option<Self> {
        self.children(kinds).next()
    }

    pub(super) fn is_global(self) -> bool {
        let parent = self.element.ancestors().nth(1);
        parent.is_some_and(|it| matches!(it.name(), "schema" | "redefine"))
    }

    /// The name that a reference written here stands for.
    pub(super) fn resolve(self, text: &'f str) -> Option<NameRef<'f>> {
        let has_target = self.file.root().attribute("targetNamespace").is_some();
        match qualified_name(text, |prefix| self.element.namespace_of(prefix))? {
            ("", local) if !has_target => Some((self.namespace(), local)),
            name => Some(name),
        }
    }

    /// The name that it stands for, then those that an author who declared no prefix may have meant.
    pub(super) fn meanings(self, text: &'f str) -> impl Iterator<Item = NameRef<'f>> {
        let built_in = text.strip_prefix("xs:").or(text.strip_prefix("xsd:"));
        let guesses = [(self.namespace(), text), (XS, built_in.unwrap_or(text))];
        self.resolve(text).into_iter().chain(guesses)
    }

    pub(super) fn flaw(self, problem: impl Display) -> Error {
        self.element.invalid(match self.file.location.as_str() {
            "" => problem.to_string(),
            location => format!("in {}, {problem}", Quoted(location)),
        })
    }

    /// Whether it belongs to that definition itself, and not to an element declared there.
    fn is_part_of(self, definition: Self) -> bool {
        let mut above = self.element.ancestors();
        above.find(|it| it.name() == "element" || *it == definition.element)
            == Some(definition.element)
    }
}

impl<'f> Globals<'f> {
    pub(super) fn new(files: &'f [File], flaws: &mut Flaws) -> Self {
        let mut globals = BTreeMap::<_, Vec<Node<'_>>>::new();
        let mut roots = Vec::from_iter(files.iter().map(File::root));
        let redefinitions = Vec::from_iter(roots.iter().flat_map(|it| it.children(&["redefine"])));
        roots.sort_by_key(|it| it.file.rank);
        let parents = roots.into_iter().chain(redefinitions);
        for (parent, node) in parents.flat_map(|it| it.parts().map(move |node| (it, node))) {
            let kind = match node.kind() {
                "simpleType" | "complexType" => "type",
                kind => kind,
            };
            if let Some(name) = node.attribute("name") {
                let key = (kind, (node.namespace(), name));
                let known = globals.entry(key).or_default();
                match known.first_mut() {
                    Some(_) if parent.kind() == "redefine" => known.push(node),
                    Some(first) if first.file.rank == node.file.rank => {
                        let replaced = std::mem::replace(first, node);
                        flaws.ignore(replaced.flaw("a later definition has its name"));
                    }
                    Some(_) => {}
                    None => known.push(node),
                }
            }
        }
        Self(globals)
    }

    pub(super) fn all(&self, kind: &str) -> Vec<(NameRef<'f>, Node<'f>)> {
        let of_kind = self.0.iter().filter(|((it, _), _)| *it == kind);
        let last = of_kind.filter_map(|((_, name), nodes)| Some((*name, *nodes.last()?)));
        last.collect()
    }

    /// A redefinition that refers to its own name means the definition before it.
    pub(super) fn find(
        &self,
        kind: &'f str,
        name: NameRef<'f>,
        from: Node<'f>,
    ) -> Option<Node<'f>> {
        let nodes = self.0.get(&(kind, name))?;
        let own = nodes.iter().position(|&it| from.is_part_of(it));
        let earlier = own.and_then(|index| nodes.get(index.checked_sub(1)?));
        earlier.or(nodes.last()).copied()
    }

    /// The definition that an attribute of `from` names.
    pub(super) fn follow(
        &self,
        kind: &'f str,
        from: Node<'f>,
        attribute: &str,
    ) -> Result<Node<'f>, Error> {
        let text = from.required(attribute)?;
        let mut meanings = from.meanings(text);
        let found = meanings.find_map(|name| self.find(kind, name, from));
        found.ok_or_else(|| from.flaw(format!("no {kind} is named {}", Quoted(text))))
    }
}
