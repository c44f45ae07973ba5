//! The items that come of one method: its message, its handler, and the method of addresses.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Generics, Ident, Type, WherePredicate, parse_quote, parse_quote_spanned};

use crate::block::Block;
use crate::generics::{for_struct, mentions, needed};
use crate::method::{Field, Method, last_name, own};
use crate::options::{Kind, MessageOptions};

/// A message that the macro declares.
pub(crate) struct Message<'a> {
    block: &'a Block,
    method: &'a Method,
    options: &'a MessageOptions,
    name: Ident,
    generics: Generics,
    /// The parameters that no field has.
    unused: Vec<Ident>,
}

impl<'a> Message<'a> {
    pub(crate) fn new(block: &'a Block, method: &'a Method, options: &'a MessageOptions) -> Self {
        let (types, reply) = (method.fields().map(|field| &field.ty), &method.reply);
        let types = quote!(#(#types)*);
        let generics = needed(&block.generics, &quote!(#types #reply));
        let unused = generics.type_params().map(|it| it.ident.clone());
        let unused = unused.filter(|name| !mentions(&types, &name.to_string())).collect();
        let name = options.name.clone().unwrap_or_else(|| method.camel_name());
        Message { block, method, options, name, generics, unused }
    }

    pub(crate) fn ty(&self) -> Type {
        let (name, (_, arguments, _)) = (&self.name, self.generics.split_for_impl());
        parse_quote_spanned!(name.span()=> #name #arguments)
    }

    /// For what is written here, so that errors point to the method.
    fn span(&self) -> Span {
        Span::call_site().located_at(self.method.name.span())
    }

    /// What a generic one needs besides, to be a message.
    pub(crate) fn own_bounds(&self) -> Vec<WherePredicate> {
        let types = [self.ty(), self.method.reply.clone()]
            .into_iter()
            .filter(|_| !self.generics.params.is_empty());
        types.map(|ty| parse_quote!(#ty: ::core::marker::Send)).collect()
    }

    fn sendable(&self) -> Generics {
        let mut generics = self.generics.clone();
        generics.make_where_clause().predicates.extend(self.own_bounds());
        generics
    }

    /// It binds each field to its name.
    fn pattern(&self) -> TokenStream {
        let (name, fields) = (&self.name, self.method.fields().map(|field| &field.name));
        quote!(#name { #(#fields,)* .. })
    }

    /// Binds them in a method of the message, for the expressions of its options.
    fn bind(&self) -> TokenStream {
        let pattern = self.pattern();
        quote!(#[allow(unused_variables)] let #pattern = self;)
    }

    fn value(&self) -> TokenStream {
        let (name, fields) = (&self.name, self.method.fields().map(|field| &field.name));
        let marker = (!self.unused.is_empty()).then(|| quote!(_types: ::core::marker::PhantomData));
        quote!(#name { #(#fields,)* #marker })
    }

    fn parameters(&self) -> TokenStream {
        self.method.fields().map(|Field { name, ty, .. }| quote!(#name: #ty,)).collect()
    }

    /// Those of its method, or else `otherwise`.
    fn docs(&self, otherwise: &str) -> TokenStream {
        let (docs, text) = (
            &self.method.docs,
            format!("{otherwise} `{}::{}`.", self.block.name, self.method.name),
        );
        if docs.is_empty() { quote!(#[doc = #text]) } else { quote!(#(#docs)*) }
    }

    pub(crate) fn declaration(&self) -> TokenStream {
        let Message {
            block: Block { visibility, options: all, .. }, name, options, unused, ..
        } = self;
        let (docs, attrs) = (self.docs("The message of"), &options.attrs);
        let derives = all.derives.iter().chain(&options.derives);
        let (generics, allowances) = (for_struct(self.generics.clone()), &self.method.allowances);
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let fields = self.method.fields().map(|Field { attrs, name, ty }| {
            let doc = format!("The argument `{name}`.");
            quote!(#[doc = #doc] #(#attrs)* #visibility #name: #ty,)
        });
        let mut fields: TokenStream = fields.collect();
        let mut constructor = None;
        if !unused.is_empty() {
            let has_serde =
                derives.clone().any(|it| mentions(it, "Serialize") || mentions(it, "Deserialize"));
            let skip = has_serde.then(|| quote!(#[serde(skip)]));
            fields
                .extend(quote!(#skip _types: ::core::marker::PhantomData<fn(#(*const #unused),*)>));
            let (inputs, value) = (self.parameters(), self.value());
            constructor = Some(quote! {
                #[allow(dead_code, clippy::new_without_default)]
                #allowances
                impl #parameters #name #arguments #bounds {
                    /// Makes the message.
                    #visibility fn new(#inputs) -> Self {
                        #value
                    }
                }
            });
        }
        let body = if fields.is_empty() { quote!(;) } else { quote!({ #fields }) };
        let (message, descriptions) = (self.message_impl(), self.descriptions());
        quote! {
            #docs
            #[derive(#(#derives),*)]
            #(#[#attrs])*
            #[allow(missing_debug_implementations, unreachable_pub, clippy::pub_underscore_fields)]
            #allowances
            #visibility struct #name #parameters #bounds #body
            #constructor
            #message
            #descriptions
        }
    }

    pub(crate) fn handler(&self) -> TokenStream {
        handler(self.block, self.method, &self.ty(), &self.pattern())
    }

    fn message_impl(&self) -> TokenStream {
        let (frontdesk, options, reply) =
            (&self.block.options.frontdesk, self.options, &self.method.reply);
        let (bind, option) = (self.bind(), quote!(::core::option::Option));
        let label = options.label.as_ref().map(|label| {
            let label = quote_spanned!(label.span()=> ::core::convert::Into::into(#label));
            quote!(fn label(&self) -> #option<#frontdesk::Name> { #bind #option::Some(#label) })
        });
        let priority = options.priority.as_ref().map(|priority| {
            let priority = quote_spanned!(priority.span()=> ::core::convert::Into::into(#priority));
            quote!(fn priority(&self) -> i64 { #bind #priority })
        });
        let key = options.key.as_ref().map(|key| {
            let hasher =
                quote!(::core::hash::BuildHasherDefault::<::std::hash::DefaultHasher>::new());
            let key =
                quote_spanned!(key.span()=> ::core::hash::BuildHasher::hash_one(&#hasher, &#key));
            quote!(fn key(&self) -> #option<u64> { #bind #option::Some(#key) })
        });
        let failure = (!options.ignores_errors).then(|| {
            quote_spanned! {self.span()=>
                #[inline]
                fn failure(reply: &Self::Reply) -> #option<impl ::core::fmt::Display> {
                    #frontdesk::error_in!(reply)
                }
            }
        });
        let (ty, generics, allowances) = (self.ty(), self.sendable(), &self.method.allowances);
        let (parameters, _, bounds) = generics.split_for_impl();
        quote_spanned! {self.span()=>
            #[allow(clippy::useless_conversion, clippy::needless_borrows_for_generic_args)]
            #allowances
            impl #parameters #frontdesk::Message for #ty #bounds {
                type Reply = #reply;
                #label #priority #key #failure
            }
        }
    }

    fn descriptions(&self) -> TokenStream {
        let (all, given) = (&self.block.options, &self.options.descriptions);
        let frontdesk = &all.frontdesk;
        let has_access = given.iter().any(|(ty, _)| last_name(ty).as_deref() == Some("Access"));
        let access = (all.describes_access && !has_access).then(|| {
            let access = if self.method.is_mut { quote!(Write) } else { quote!(Read) };
            (parse_quote!(#frontdesk::Access), parse_quote!(#frontdesk::Access::#access))
        });
        let (ty, generics, bind) = (self.ty(), self.sendable(), self.bind());
        let (parameters, _, bounds) = generics.split_for_impl();
        let each = given.iter().chain(&access).map(|(description, value)| {
            quote! {
                impl #parameters #frontdesk::Describe<#description> for #ty #bounds {
                    fn describe(&self) -> #description {
                        #bind
                        #value
                    }
                }
            }
        });
        each.collect()
    }

    /// Its method of the trait for addresses, and the impl of that for those that accept it.
    ///
    /// The trait has the message as a parameter, so that an address has only the traits whose messages it accepts, and
    /// two actors may have methods of the same name. Each method says which message it is about.
    pub(crate) fn for_addresses(&self, methods: &Ident) -> [TokenStream; 2] {
        let (frontdesk, name, ty) = (&self.block.options.frontdesk, &self.method.name, self.ty());
        let (docs, inputs, value) = (self.docs("Asks for"), self.parameters(), self.value());
        let (output, call) = match (self.method.streamed(), &self.options.buffer) {
            (None, _) => {
                (quote_spanned!(self.span()=> #frontdesk::Ask<'_, __P, #ty>), quote!(ask(#value)))
            }
            (Some(item), buffer) => {
                let buffer = buffer.as_ref().map_or(quote!(16), ToTokens::to_token_stream);
                (quote!(#frontdesk::Replies<#item>), quote!(ask_stream(#value, #buffer)))
            }
        };
        let Generics { params, where_clause, .. } = self.sendable();
        let bounds = where_clause.map(|clause| clause.predicates);
        let Method { deprecated, allowances, .. } = self.method;
        let method = quote_spanned! {self.span()=>
            #docs
            #deprecated
            #allowances
            #[inline]
            fn #name<#params>(&self, #inputs) -> #output
            where
                __P: #frontdesk::Accepts<#ty>,
                #ty: #frontdesk::Accepts<__M>,
                #bounds
            {
                <Self as ::core::borrow::Borrow<#frontdesk::Address<__P>>>::borrow(self).#call
            }
        };
        let accepted = quote_spanned! {self.span()=>
            impl<__P: #frontdesk::Accepts<#ty>, #params> #methods<__P, #ty> for #frontdesk::Address<__P> where #bounds {}
        };
        [method, accepted]
    }
}

/// The impl that has `method` handle the message `ty`, whose `pattern` binds the method's fields.
pub(crate) fn handler(
    block: &Block,
    method: &Method,
    ty: &Type,
    pattern: &TokenStream,
) -> TokenStream {
    let (frontdesk, span, reply) = (&block.options.frontdesk, method.name.span(), &method.reply);
    let (kind, receiver) = match block.options.kind {
        Kind::Concurrent if !method.is_mut => ("Shared", quote_spanned!(span=> &self)),
        Kind::Local => ("Local", quote_spanned!(span=> &mut self)),
        _ => ("", quote_spanned!(span=> &mut self)),
    };
    let (verb, continuation, output) = match method.has_continuation() {
        true => {
            let continuation = own("continuation", Span::call_site());
            ("Receive", quote!(#continuation: #frontdesk::Continuation<#reply>,), quote!(()))
        }
        false => ("Handle", quote!(), reply.to_token_stream()),
    };
    let (name, function) =
        (Ident::new(&format!("{verb}{kind}"), span), Ident::new(&verb.to_lowercase(), span));
    let (head, context, call) = (
        block.impl_of(quote_spanned!(span=> #frontdesk::#name<#ty>), &method.allowances),
        block.context(),
        method.call(),
    );
    let inputs = quote!(#receiver, #pattern: #ty, #continuation #context);
    // The method's own future serves, which is smaller than one that awaits it.
    let signature = match method.is_async {
        true => {
            quote_spanned!(span=> fn #function(#inputs) -> impl ::core::future::Future<Output = #output>)
        }
        false => quote_spanned!(span=> async fn #function(#inputs) -> #output),
    };
    quote! {
        #head {
            #[inline]
            #signature { #call }
        }
    }
}
