//! What `#[actor(…)]` and `#[message(…)]` may say.

use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::{
    Error, Expr, Ident, Meta, Path, Result, Token, Type, Visibility, parenthesized, parse_quote,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Ordinary,
    Concurrent,
    Local,
}

pub(crate) struct ActorOptions {
    pub(crate) kind: Kind,
    pub(crate) describes_access: bool,
    pub(crate) also: Vec<Type>,
    pub(crate) derives: Vec<Path>,
    pub(crate) visibility: Option<Visibility>,
    pub(crate) protocol: Option<Ident>,
    pub(crate) methods: Option<Ident>,
    pub(crate) frontdesk: Path,
}

impl Parse for ActorOptions {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let mut options = ActorOptions {
            kind: Kind::Ordinary,
            describes_access: false,
            also: Vec::new(),
            derives: Vec::new(),
            visibility: None,
            protocol: None,
            methods: None,
            frontdesk: parse_quote!(::frontdesk),
        };
        each_option(input, || {
            if input.peek(Token![pub]) {
                return input.parse().map(|visibility| options.visibility = Some(visibility));
            }
            let word = Ident::parse_any(input)?;
            match &*word.to_string() {
                "concurrent" | "local" if options.kind != Kind::Ordinary => {
                    return Err(Error::new(
                        word.span(),
                        "an actor is either `concurrent` or `local`",
                    ));
                }
                "concurrent" => options.kind = Kind::Concurrent,
                "local" => options.kind = Kind::Local,
                "access" => options.describes_access = true,
                "also" => options.also.extend(list(input, Type::parse)?),
                "derive" => options.derives.extend(list(input, Path::parse)?),
                "protocol" => options.protocol = Some(value(input)?),
                "methods" => options.methods = Some(value(input)?),
                "crate" => options.frontdesk = value(input)?,
                _ => {
                    return Err(unknown(
                        &word,
                        "concurrent, local, access, also, derive, pub, protocol, methods, crate",
                    ));
                }
            }
            Ok(())
        })?;
        Ok(options)
    }
}

#[derive(Default)]
pub(crate) struct MessageOptions {
    pub(crate) name: Option<Ident>,
    pub(crate) key: Option<Expr>,
    pub(crate) priority: Option<Expr>,
    pub(crate) label: Option<Expr>,
    pub(crate) descriptions: Vec<(Type, Expr)>,
    pub(crate) derives: Vec<Path>,
    pub(crate) attrs: Vec<Meta>,
    pub(crate) buffer: Option<Expr>,
    pub(crate) ignores_errors: bool,
}

impl MessageOptions {
    /// Adds what one attribute says.
    pub(crate) fn read(&mut self, input: ParseStream<'_>) -> Result<()> {
        each_option(input, || {
            let word = Ident::parse_any(input)?;
            match &*word.to_string() {
                "name" => self.name = Some(value(input)?),
                "key" => self.key = Some(value(input)?),
                "priority" => self.priority = Some(value(input)?),
                "label" => self.label = Some(value(input)?),
                "describe" => {
                    self.descriptions.extend(list(input, |it| Ok((it.parse()?, value(it)?)))?)
                }
                "derive" => self.derives.extend(list(input, Path::parse)?),
                "attr" => self.attrs.extend(list(input, Meta::parse)?),
                "buffer" => self.buffer = Some(value(input)?),
                "ignore_errors" => self.ignores_errors = true,
                _ => {
                    return Err(unknown(
                        &word,
                        "name, key, priority, label, describe, derive, attr, buffer, ignore_errors",
                    ));
                }
            }
            Ok(())
        })
    }
}

fn each_option(input: ParseStream<'_>, mut read: impl FnMut() -> Result<()>) -> Result<()> {
    while !input.is_empty() {
        read()?;
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
    }
    Ok(())
}

fn value<T: Parse>(input: ParseStream<'_>) -> Result<T> {
    input.parse::<Token![=]>()?;
    input.parse()
}

fn list<T>(
    input: ParseStream<'_>,
    item: fn(ParseStream<'_>) -> Result<T>,
) -> Result<Punctuated<T, Token![,]>> {
    let items;
    parenthesized!(items in input);
    Punctuated::parse_terminated_with(&items, item)
}

fn unknown(word: &Ident, known: &str) -> Error {
    Error::new(word.span(), format!("there is no option `{word}` here. There are: {known}"))
}
