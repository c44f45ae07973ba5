//! A protocol of more messages than one enum has variants for.

use frontdesk::policies::Exclusion;
use frontdesk::testkit::run;
use frontdesk::{Actor, Address, Context, Handle, Message, encase, protocol};

struct Square<const ROW: u8, const COLUMN: u8>;

impl<const ROW: u8, const COLUMN: u8> Message for Square<ROW, COLUMN> {
    type Reply = (u8, u8);
}

struct Board;

impl Actor for Board {
    type Protocol = Squares;
}

impl<const ROW: u8, const COLUMN: u8> Handle<Square<ROW, COLUMN>> for Board {
    async fn handle(&mut self, _: Square<ROW, COLUMN>, _: &mut Context<Self>) -> (u8, u8) {
        (ROW, COLUMN)
    }
}

macro_rules! board {
    ($($row:literal)*) => {
        protocol!(Squares = $(
            Square<$row, 0> | Square<$row, 1> | Square<$row, 2> | Square<$row, 3> | Square<$row, 4> |
            Square<$row, 5> | Square<$row, 6> | Square<$row, 7> | Square<$row, 8> | Square<$row, 9>
        )|*);

        async fn diagonal(board: &Address<Squares>) -> Vec<(u8, u8)> {
            vec![$(board.ask(Square::<$row, { $row % 10 }>).await.unwrap()),*]
        }
    };
}

board!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26);

protocol!(Corners = Square<26, 9> | Square<0, 0>);

#[test]
fn each_of_270_messages_has_its_own_place() {
    run(async |system| {
        let board = system.spawn("board", Board);
        assert_eq!(diagonal(&board).await, (0..27).map(|row| (row, row % 10)).collect::<Vec<_>>());

        let corners = board.narrow::<Corners>();
        let encased = encase("desk", Exclusion::new(), corners.clone());
        assert_eq!(encased.ask(Square::<26, 9>).await.unwrap(), (26, 9));
        board.stop();
        let Square::<0, 0> = corners.try_tell(Square::<0, 0>).unwrap_err().into_message();
    });
}
