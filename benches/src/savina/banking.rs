//! Accounts transfer money, each waiting for the other's answer. The unit is a transfer.

use std::time::Instant;

use tokio::sync::oneshot;

use crate::frameworks::{Framework, Role, Workload, each};

const OPENING_BALANCE: u64 = 1 << 40;

#[derive(Clone, Copy)]
pub(super) struct Banking {
    pub(super) accounts: usize,
    pub(super) transfers: u64,
}

/// Counts the transfers that are complete.
struct Teller {
    open: u64,
    done: Option<oneshot::Sender<()>>,
}

impl Role for Teller {
    type Message = ();

    async fn handle(&mut self, (): ()) -> u64 {
        self.open -= 1;
        if let Some(done) = self.done.take_if(|_| self.open == 0) {
            done.send(()).unwrap();
        }
        0
    }
}

struct Account<F: Framework> {
    balance: u64,
    teller: F::Ref<Teller>,
}

enum ToAccount<F: Framework> {
    Pay(F::Ref<Account<F>>, u64),
    Deposit(u64),
}

impl<F: Framework> Role for Account<F> {
    type Message = ToAccount<F>;

    async fn handle(&mut self, message: ToAccount<F>) -> u64 {
        match message {
            ToAccount::Deposit(amount) => self.balance += amount,
            ToAccount::Pay(payee, amount) => {
                self.balance -= amount;
                F::ask::<Self>(&payee, ToAccount::Deposit(amount)).await;
                F::tell::<Teller>(&self.teller, ()).await;
            }
        }
        self.balance
    }
}

impl Workload for Banking {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (start, (done, finished)) = (Instant::now(), oneshot::channel());
        let teller = framework.spawn(Teller { open: self.transfers, done: Some(done) }).await;
        let (mut accounts, mut expected) = (Vec::new(), vec![OPENING_BALANCE; self.accounts]);
        for &balance in &expected {
            accounts.push(framework.spawn(Account::<F> { balance, teller: teller.clone() }).await);
        }
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..self.transfers {
            // Money flows only to later accounts, so the waits form no cycle.
            let payer = random.usize(..self.accounts * 8 / 10);
            let (payee, amount) = (random.usize(payer + 1..self.accounts), random.u64(..1000));
            expected[payer] -= amount;
            expected[payee] += amount;
            let pay = ToAccount::Pay(accounts[payee].clone(), amount);
            F::tell::<Account<F>>(&accounts[payer], pay).await;
        }
        finished.await.unwrap();
        let figure = each(start, self.transfers);

        for (account, expected) in accounts.into_iter().zip(expected) {
            assert_eq!(F::ask::<Account<F>>(&account, ToAccount::Deposit(0)).await, expected);
            F::release::<Account<F>>(account);
        }
        F::release::<Teller>(teller);
        figure
    }
}
