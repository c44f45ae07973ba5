//! What a method's attributes and signature say that it is.

use heck::ToUpperCamelCase;
use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{
    Attribute, Error, FnArg, GenericArgument, Ident, ImplItemFn, Pat, PatType, PathArguments,
    PathSegment, ReceiverKind, Result, ReturnType, Signature, Type, TypeImplTrait, TypeReference,
    parse_quote_spanned,
};

use crate::options::MessageOptions;

/// The methods that an `Address` has of its own, or from the prelude. A call would never reach a message's.
const TAKEN: [&str; 29] = [
    "ask",
    "ask_stream",
    "continuation",
    "downgrade",
    "drain",
    "id",
    "into_sink",
    "is_closed",
    "kill",
    "link",
    "name",
    "narrow",
    "send",
    "started",
    "stop",
    "stopped",
    "tell",
    "try_send",
    "try_tell",
    "clone",
    "clone_from",
    "clone_into",
    "drop",
    "eq",
    "into",
    "ne",
    "to_owned",
    "try_into",
    "type_id",
];

/// A message of such a name would hide the prelude's from the whole module.
const PRELUDE: [&str; 9] =
    ["Box", "Err", "None", "Ok", "Option", "Result", "Some", "String", "Vec"];

const LINTS: [&str; 5] = ["allow", "deny", "expect", "forbid", "warn"];

pub(crate) enum Role {
    /// It has a message of its own.
    Message(Box<MessageOptions>),
    /// Its one field is a message.
    Handle,
    Start,
    Stop,
    MayPassivate,
}

pub(crate) enum Argument {
    Field(Box<Field>),
    Continuation,
    Context,
    Exit,
}

pub(crate) struct Field {
    pub(crate) attrs: Vec<Attribute>,
    pub(crate) name: Ident,
    pub(crate) ty: Type,
}

pub(crate) struct Method {
    pub(crate) name: Ident,
    pub(crate) docs: Vec<Attribute>,
    pub(crate) deprecated: Option<Attribute>,
    /// The lints that it allows, for what repeats its name and types.
    pub(crate) allowances: TokenStream,
    pub(crate) role: Role,
    pub(crate) is_async: bool,
    pub(crate) is_mut: bool,
    pub(crate) arguments: Vec<(Argument, Span)>,
    /// What it returns, or its continuation takes.
    pub(crate) reply: Type,
}

impl Method {
    /// Takes our attributes off `item`, also if it is wrong. One that does not take `self` gives `None`.
    pub(crate) fn take(item: &mut ImplItemFn, actor: &Type) -> Result<Option<Method>> {
        let is_ours = |attr: &mut Attribute| {
            is_any(attr, &["message", "handle", "on_start", "on_stop", "may_passivate"])
        };
        let ours: Vec<_> = item.attrs.extract_if(.., is_ours).collect();
        let inputs = item.sig.inputs.iter_mut().filter_map(|input| match input {
            FnArg::Typed(typed) => Some(typed),
            FnArg::Receiver(_) => None,
        });
        let inputs = inputs.map(|typed| {
            let attrs = typed.attrs.extract_if(.., |attr| !is_any(attr, &LINTS)).collect();
            PatType { attrs, ..typed.clone() }
        });
        let (inputs, signature): (Vec<_>, _) = (inputs.collect(), &item.sig);
        let is_mut = match (signature.receiver(), ours.first()) {
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                return Err(Error::new_spanned(
                    &signature.ident,
                    "this must take `&self` or `&mut self`",
                ));
            }
            (Some(receiver), _) => match receiver.kind {
                ReceiverKind::Reference(_, _, mutability) => mutability.is_some(),
                _ => {
                    return Err(Error::new_spanned(
                        receiver,
                        "an actor keeps its state, so take `&self` or `&mut self`",
                    ));
                }
            },
        };
        let allowed = item.attrs.iter().filter(|attr| is_any(attr, &["allow", "expect"]));
        let allowed = allowed.filter_map(|attr| Some(&attr.meta.require_list().ok()?.tokens));
        let mut method = Method {
            name: signature.ident.clone(),
            docs: item.attrs.iter().filter(|attr| attr.path().is_ident("doc")).cloned().collect(),
            deprecated: item.attrs.iter().find(|attr| attr.path().is_ident("deprecated")).cloned(),
            allowances: quote!(#[allow(clippy::used_underscore_binding)] #(#[allow(#allowed)])*),
            role: role(&ours, actor)?,
            is_async: signature.asyncness.is_some(),
            is_mut,
            arguments: Vec::new(),
            reply: match &signature.output {
                ReturnType::Default => parse_quote_spanned!(signature.ident.span()=> ()),
                ReturnType::Type(_, reply) => without_self(reply, actor)?,
            },
        };
        inputs.into_iter().try_for_each(|input| method.add(input, signature, actor))?;
        method.check(signature).map(|()| Some(method))
    }

    fn add(
        &mut self,
        PatType { attrs, pat, ty, .. }: PatType,
        signature: &Signature,
        actor: &Type,
    ) -> Result<()> {
        let (span, is_hook) =
            (ty.span(), matches!(self.role, Role::Start | Role::Stop | Role::MayPassivate));
        let (inner, is_reference) = match bare(&ty) {
            Type::Reference(reference) => (&*reference.elem, true),
            other => (other, false),
        };
        let argument = match (last_name(inner).as_deref(), is_reference) {
            (Some("Context" | "LocalContext"), true) if first_parameter(inner).is_some() => {
                Argument::Context
            }
            (Some("Exit"), true) if matches!(self.role, Role::Stop) => Argument::Exit,
            _ if is_hook => {
                return Err(Error::new_spanned(
                    ty,
                    "a hook takes only the context, and the stop hook an `&Exit`",
                ));
            }
            (Some("Continuation"), false) if let Some(reply) = first_parameter(inner) => {
                if self.has_continuation() {
                    return Err(Error::new_spanned(ty, "a message has one continuation"));
                }
                if let ReturnType::Type(_, output) = &signature.output {
                    return Err(Error::new_spanned(
                        output,
                        "this answers through its `Continuation`, so it returns nothing",
                    ));
                }
                self.reply = without_self(reply, actor)?;
                Argument::Continuation
            }
            _ => {
                let name = match (&*pat, &self.role) {
                    (_, Role::Handle) => Ident::new("message", Span::mixed_site()),
                    (Pat::Ident(binding), _) => binding.ident.clone(),
                    _ => {
                        return Err(Error::new_spanned(
                            pat,
                            "this becomes a field of the message, so give it a name",
                        ));
                    }
                };
                Argument::Field(Box::new(Field { attrs, name, ty: without_self(&ty, actor)? }))
            }
        };
        self.arguments.push((argument, span));
        Ok(())
    }

    fn check(&self, signature: &Signature) -> Result<()> {
        let name = self.name.unraw().to_string();
        let camel = self.camel_name();
        let is_its_type =
            |ty: &Type| matches!(bare(ty), Type::Path(it) if it.path.is_ident(&camel));
        let is_in_use = PRELUDE.iter().any(|name| camel == name) || self.types().any(is_its_type);
        let why = match &self.role {
            Role::Start | Role::Stop | Role::MayPassivate => return Ok(()),
            Role::Handle if self.fields().count() != 1 => {
                "with `#[handle]`, one argument is the whole message".into()
            }
            Role::Message(_) if TAKEN.contains(&&*name) => {
                let hook = if name == "stop" {
                    ", or mark it `#[on_stop]` if it is the stop hook"
                } else {
                    ""
                };
                format!("`Address` already has a method `{name}`, so give this another name{hook}")
            }
            Role::Message(options) if options.name.is_none() && is_in_use => {
                format!(
                    "its message would be named `{camel}`, which is in use. Add `#[message(name = …)]`"
                )
            }
            _ if !signature.generics.params.is_empty() => {
                let why = "a message has one type, so its method cannot be generic. Put the parameter on the actor";
                return Err(Error::new_spanned(&signature.generics, why));
            }
            _ if signature.generics.where_clause.is_some() => {
                "put this method's bounds on the block".into()
            }
            _ => return self.types().try_for_each(check_owned),
        };
        Err(Error::new_spanned(&self.name, why))
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = &Field> + Clone {
        self.arguments.iter().filter_map(|(it, _)| {
            if let Argument::Field(field) = it { Some(&**field) } else { None }
        })
    }

    /// Those of its fields and its reply.
    fn types(&self) -> impl Iterator<Item = &Type> {
        self.fields().map(|field| &field.ty).chain([&self.reply])
    }

    /// The name that its message has by default.
    pub(crate) fn camel_name(&self) -> Ident {
        let name = self.name.unraw().to_string().to_upper_camel_case();
        let is_word = name.starts_with(char::is_alphabetic);
        Ident::new(&if is_word { name } else { format!("_{name}") }, self.name.span())
    }

    pub(crate) fn has_continuation(&self) -> bool {
        self.arguments.iter().any(|(argument, _)| matches!(argument, Argument::Continuation))
    }

    /// The item of its reply, if that is streamed.
    pub(crate) fn streamed(&self) -> Option<&Type> {
        first_parameter(&self.reply)
            .filter(|_| last_name(&self.reply).as_deref() == Some("Streamed"))
    }

    /// A call of it, where `self`, `continuation`, `cx`, `exit` and its fields are bound.
    pub(crate) fn call(&self) -> TokenStream {
        let arguments = self.arguments.iter().map(|(argument, span)| match argument {
            Argument::Field(field) => field.name.clone(),
            Argument::Continuation => own("continuation", *span),
            Argument::Context => own("cx", *span),
            Argument::Exit => own("exit", *span),
        });
        let name = &self.name;
        quote_spanned!(name.span()=> Self::#name(self, #(#arguments),*))
    }
}

/// A variable of ours, which no name of the user's can be. Errors about it point to `span`.
pub(crate) fn own(name: &str, span: Span) -> Ident {
    Ident::new(name, Span::mixed_site().located_at(span))
}

fn is_any(attr: &Attribute, names: &[&str]) -> bool {
    names.iter().any(|name| attr.path().is_ident(name))
}

fn role(attrs: &[Attribute], actor: &Type) -> Result<Role> {
    let mut options = MessageOptions::default();
    for attr in attrs {
        let other = [
            ("handle", Role::Handle),
            ("on_start", Role::Start),
            ("on_stop", Role::Stop),
            ("may_passivate", Role::MayPassivate),
        ];
        match other.into_iter().find(|(name, _)| attr.path().is_ident(name)) {
            Some((name, _)) if attrs.len() > 1 => {
                return Err(Error::new_spanned(
                    attr,
                    format!("`#[{name}]` declares no message, and stands alone"),
                ));
            }
            Some((_, role)) => return attr.meta.require_path_only().map(|_| role),
            None if attr.meta.require_path_only().is_ok() => {}
            None => {
                let read = |input: ParseStream<'_>| options.read(input);
                read.parse2(replace_self(attr.meta.require_list()?.tokens.clone(), actor))?;
            }
        }
    }
    Ok(Role::Message(Box::new(options)))
}

/// A type that a `macro_rules!` has passed on is in an invisible group.
fn bare(ty: &Type) -> &Type {
    if let Type::Group(group) = ty { bare(&group.elem) } else { ty }
}

fn last_segment(ty: &Type) -> Option<&PathSegment> {
    if let Type::Path(path) = bare(ty) { path.path.segments.last() } else { None }
}

pub(crate) fn last_name(ty: &Type) -> Option<String> {
    Some(last_segment(ty)?.ident.unraw().to_string())
}

fn first_parameter(ty: &Type) -> Option<&Type> {
    let PathArguments::AngleBracketed(given) = &last_segment(ty)?.arguments else { return None };
    if let GenericArgument::Type(first) = given.args.first()? { Some(first) } else { None }
}

/// The same type as it is written outside the block.
fn without_self(ty: &Type, actor: &Type) -> Result<Type> {
    syn::parse2(replace_self(ty.to_token_stream(), actor))
}

fn replace_self(tokens: TokenStream, actor: &Type) -> TokenStream {
    let (mut tokens, mut replaced) = (tokens.into_iter().peekable(), TokenStream::new());
    while let Some(token) = tokens.next() {
        let begins_path =
            matches!(tokens.peek(), Some(TokenTree::Punct(next)) if next.as_char() == ':');
        replaced.extend(match token {
            TokenTree::Ident(name) if name == "Self" && begins_path => quote!(<#actor>),
            TokenTree::Ident(name) if name == "Self" => quote!(#actor),
            TokenTree::Group(group) => {
                let mut new = Group::new(group.delimiter(), replace_self(group.stream(), actor));
                new.set_span(group.span());
                new.into_token_stream()
            }
            other => other.into(),
        });
    }
    replaced
}

/// Refuses what cannot be kept in a message or a reply.
fn check_owned(ty: &Type) -> Result<()> {
    struct Check(Result<()>);

    impl Visit<'_> for Check {
        fn visit_type_reference(&mut self, it: &TypeReference) {
            if it.lifetime.as_ref().is_some_and(|lifetime| lifetime.ident == "static") {
                return visit::visit_type_reference(self, it);
            }
            let why = "a message and its reply outlive the call, so they cannot borrow. Use an owned type, such as `String`";
            self.0 = Err(Error::new_spanned(it, why));
        }

        fn visit_type_impl_trait(&mut self, it: &TypeImplTrait) {
            self.0 = Err(Error::new_spanned(
                it,
                "a message and its reply need types with names. Use one, or a `Box<dyn …>`",
            ));
        }

        // What a function takes may be borrowed.
        fn visit_type_trait_object(&mut self, _: &syn::TypeTraitObject) {}
        fn visit_type_fn_ptr(&mut self, _: &syn::TypeFnPtr) {}
    }

    let mut check = Check(Ok(()));
    check.visit_type(ty);
    check.0
}
