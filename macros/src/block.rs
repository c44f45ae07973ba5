//! The items that come of a whole block: the protocol, the impl of `Actor`, and the trait for addresses.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Generics, Ident, ImplItem, ItemImpl, Result, Type, Visibility, parse_quote};

use crate::conditions;
use crate::generics::{flattened, needed};
use crate::message::{Message, handler};
use crate::method::{Method, Role, last_name, own};
use crate::options::{ActorOptions, Kind};

pub(crate) struct Block {
    pub(crate) options: ActorOptions,
    pub(crate) name: Ident,
    actor: Type,
    /// The user's, flattened, and with the bounds that any actor's have.
    pub(crate) generics: Generics,
    /// Those under which it is an actor.
    bounded: Generics,
    pub(crate) visibility: Visibility,
}

/// The user's block stays in any case, and so do the methods that are right, so that a mistake gives one error.
pub(crate) fn expand(arguments: TokenStream, mut item: ItemImpl) -> TokenStream {
    let options = syn::parse2::<ActorOptions>(arguments.clone());
    if let Ok(ActorOptions { frontdesk, .. }) = &options
        && let Some(either) = conditions::split(&item, &quote!(#[#frontdesk::actor(#arguments)]))
    {
        return either;
    }
    let (mut methods, mut errors) = (Vec::new(), Vec::new());
    for member in &mut item.items {
        let ImplItem::Fn(function) = member else { continue };
        match Method::take(function, &item.self_ty) {
            Ok(method) => methods.extend(method),
            Err(error) => errors.push(error),
        }
    }
    let items =
        options.and_then(|options| Block::new(options, &item, &methods)).and_then(|block| {
            // Its methods can name their context only where it is an actor.
            item.generics = block.bounded.clone();
            block.items(&methods)
        });
    let items = items.unwrap_or_else(|error| {
        errors.extend(errors.is_empty().then_some(error));
        TokenStream::new()
    });
    let errors = errors.iter().map(Error::to_compile_error);
    quote!(#(#errors)* #item #items)
}

fn widest(item: &ItemImpl) -> Visibility {
    let each = item
        .items
        .iter()
        .filter_map(|it| if let ImplItem::Fn(it) = it { Some(&it.vis) } else { None });
    let width = |visibility: &&Visibility| match visibility {
        Visibility::Public(_) => 3,
        Visibility::Restricted(within) => 1 + u8::from(within.path.is_ident("crate")),
        Visibility::Inherited => 0,
    };
    each.max_by_key(width).cloned().unwrap_or(Visibility::Inherited)
}

impl Block {
    fn new(mut options: ActorOptions, item: &ItemImpl, methods: &[Method]) -> Result<Block> {
        let actor = (*item.self_ty).clone();
        if let Some((name, _)) = &item.trait_ {
            return Err(Error::new_spanned(
                name,
                "`#[actor]` goes on the actor's own `impl`, and not on a trait's",
            ));
        }
        if let Some(lifetime) = item.generics.lifetimes().next() {
            return Err(Error::new_spanned(
                lifetime,
                "an actor outlives its spawner, so it cannot borrow",
            ));
        }
        let name = last_name(&actor)
            .ok_or_else(|| Error::new_spanned(&actor, "an actor is a struct or an enum"))?;
        let visibility = options.visibility.take().unwrap_or_else(|| widest(item));
        let bound = if options.kind == Kind::Local {
            quote!('static)
        } else {
            quote!(::core::marker::Send + 'static)
        };
        let generics = flattened(item.generics.clone(), &bound);
        let mut bounded = generics.clone();
        if options.kind == Kind::Concurrent && !bounded.params.is_empty() {
            bounded.make_where_clause().predicates.push(parse_quote!(#actor: ::core::marker::Sync));
        }
        let mut block = Block {
            options,
            name: Ident::new(&name, actor.span()),
            actor,
            generics,
            bounded,
            visibility,
        };
        let of_messages: Vec<_> =
            messages(&block, methods).flat_map(|message| message.own_bounds()).collect();
        block.bounded.make_where_clause().predicates.extend(of_messages);
        Ok(block)
    }

    /// The head of an impl for the actor.
    pub(crate) fn impl_of(&self, name: TokenStream, allowances: &TokenStream) -> TokenStream {
        let (actor, (parameters, _, bounds)) = (&self.actor, self.bounded.split_for_impl());
        quote!(#[allow(deprecated, unused_variables)] #allowances impl #parameters #name for #actor #bounds)
    }

    /// The last parameter of a handler or a hook.
    pub(crate) fn context(&self) -> TokenStream {
        let (frontdesk, cx) = (&self.options.frontdesk, own("cx", Span::call_site()));
        let name =
            if self.options.kind == Kind::Local { quote!(LocalContext) } else { quote!(Context) };
        quote!(#cx: &mut #frontdesk::#name<Self>)
    }

    fn named(&self, given: &Option<Ident>, suffix: &str) -> Ident {
        given
            .clone()
            .unwrap_or_else(|| Ident::new(&format!("{}{suffix}", self.name), self.name.span()))
    }

    fn items(&self, methods: &[Method]) -> Result<TokenStream> {
        let (mut items, mut types) = (TokenStream::new(), Vec::new());
        for message in messages(self, methods) {
            items.extend([message.declaration(), message.handler()]);
            types.push(message.ty());
        }
        for method in methods.iter().filter(|method| matches!(method.role, Role::Handle)) {
            for field in method.fields() {
                items.extend(handler(self, method, &field.ty, &field.name.to_token_stream()));
                types.push(field.ty.clone());
            }
        }
        types.extend(self.options.also.iter().cloned());
        if types.is_empty() {
            return Err(Error::new_spanned(
                &self.actor,
                "an actor needs a message: add a method that takes `&mut self`",
            ));
        }
        // What is wrong with the actor itself is to be the first error.
        Ok([self.protocol_and_actor(&types, methods)?, items, self.for_addresses(methods)]
            .into_iter()
            .collect())
    }

    fn protocol_and_actor(&self, messages: &[Type], methods: &[Method]) -> Result<TokenStream> {
        let Block { options: ActorOptions { frontdesk, kind, .. }, visibility, name, .. } = self;
        let (protocol, doc) =
            (self.named(&self.options.protocol, "Protocol"), format!("The messages of `{name}`."));
        let generics = needed(&self.generics, &quote!(#(#messages)*));
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let actor = if *kind == Kind::Local { quote!(LocalActor) } else { quote!(Actor) };
        let (head, hooks) =
            (self.impl_of(quote!(#frontdesk::#actor), &quote!()), self.hooks(methods)?);
        let member = quote_spanned!(name.span()=> type Protocol = #protocol #arguments;);
        let attrs = quote!(#[doc = #doc] #[allow(unreachable_pub)] #visibility);
        let declaration = match messages {
            [only] => quote!(#attrs type #protocol #parameters = #only;),
            _ => {
                quote!(#frontdesk::protocol!(#attrs #protocol #parameters = #(#messages)|*; #bounds);)
            }
        };
        Ok(quote!(#declaration #head { #member #hooks }))
    }

    fn hooks(&self, methods: &[Method]) -> Result<TokenStream> {
        let (frontdesk, context, exit) =
            (&self.options.frontdesk, self.context(), own("exit", Span::call_site()));
        let (mut start, mut stop, mut consent) = (None, None, None);
        for method in methods {
            let (span, call) = (method.name.span(), method.call());
            let call = if method.is_async { quote_spanned!(span=> #call.await) } else { call };
            let earlier = match method.role {
                Role::Start => {
                    let is_fallible =
                        !matches!(&method.reply, Type::Tuple(unit) if unit.elems.is_empty());
                    let call = if is_fallible {
                        quote_spanned!(method.reply.span()=> #call?)
                    } else {
                        call
                    };
                    start.replace(quote_spanned! {span=>
                        async fn start(&mut self, #context) -> ::core::result::Result<(), #frontdesk::BoxError> {
                            #call;
                            ::core::result::Result::Ok(())
                        }
                    })
                }
                Role::Stop => stop.replace(quote_spanned! {span=>
                    async fn stop(&mut self, #exit: &#frontdesk::Exit, #context) { #call }
                }),
                Role::MayPassivate if self.options.kind == Kind::Local => {
                    return Err(Error::new(span, "a local actor cannot be one of a family"));
                }
                Role::MayPassivate => {
                    let is_plain =
                        matches!(&method.reply, Type::Path(name) if name.path.is_ident("bool"));
                    let call =
                        if is_plain { call } else { quote_spanned!(method.reply.span()=> #call?) };
                    consent.replace(quote_spanned! {span=>
                        async fn may_passivate(&mut self, #context) -> ::core::result::Result<bool, #frontdesk::BoxError> {
                            let consents = #call;
                            ::core::result::Result::Ok(consents)
                        }
                    })
                }
                _ => None,
            };
            if earlier.is_some() {
                return Err(Error::new(span, "an actor has one hook of each kind"));
            }
        }
        Ok(quote!(#start #stop #consent))
    }

    fn for_addresses(&self, methods: &[Method]) -> TokenStream {
        let (frontdesk, visibility) = (&self.options.frontdesk, &self.visibility);
        let name = self.named(&self.options.methods, "Methods");
        let each = messages(self, methods).map(|message| message.for_addresses(&name).into());
        let (members, impls): (TokenStream, TokenStream) = each.collect();
        if members.is_empty() {
            return members;
        }
        let doc = format!(
            "The messages of `{}`, as methods of each address that accepts them.",
            self.name
        );
        quote! {
            #[doc = #doc]
            #[allow(dead_code, unreachable_pub, clippy::multiple_bound_locations)]
            #[allow(clippy::too_many_arguments, clippy::wrong_self_convention)]
            #visibility trait #name<__P: #frontdesk::Protocol, __M: #frontdesk::Message>:
                ::core::borrow::Borrow<#frontdesk::Address<__P>>
            {
                #members
            }

            #impls
        }
    }
}

fn messages<'a>(block: &'a Block, methods: &'a [Method]) -> impl Iterator<Item = Message<'a>> {
    methods.iter().filter_map(move |method| match &method.role {
        Role::Message(options) => Some(Message::new(block, method, options)),
        _ => None,
    })
}
