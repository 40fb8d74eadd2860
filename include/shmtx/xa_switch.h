/* The switch through which an X/Open XA transaction manager drives regions. Link `shmtx::xa`.
 *
 * The open string is the region's directory, after an optional "timeout_ms=N;" that limits each
 * branch's waits (30000 by default). Include the manager's own <xa.h> first, if it has one. */
#ifndef SHMTX_XA_SWITCH_H
#define SHMTX_XA_SWITCH_H

#ifdef __cplusplus
extern "C" {
#endif

/* The standard fixes these names, values and layouts. NOLINTBEGIN */
#ifndef XIDDATASIZE

#define XIDDATASIZE 128
#define MAXGTRIDSIZE 64
#define MAXBQUALSIZE 64
#define RMNAMESZ 32
#define MAXINFOSIZE 256

typedef struct xid_t {
  long formatID;
  long gtrid_length;
  long bqual_length;
  char data[XIDDATASIZE];
} XID;

struct xa_switch_t {
  char name[RMNAMESZ];
  long flags;
  long version;
  int (*xa_open_entry)(char* info, int rmid, long flags);
  int (*xa_close_entry)(char* info, int rmid, long flags);
  int (*xa_start_entry)(XID* xid, int rmid, long flags);
  int (*xa_end_entry)(XID* xid, int rmid, long flags);
  int (*xa_rollback_entry)(XID* xid, int rmid, long flags);
  int (*xa_prepare_entry)(XID* xid, int rmid, long flags);
  int (*xa_commit_entry)(XID* xid, int rmid, long flags);
  int (*xa_recover_entry)(XID* xids, long count, int rmid, long flags);
  int (*xa_forget_entry)(XID* xid, int rmid, long flags);
  int (*xa_complete_entry)(int* handle, int* result, int rmid, long flags);
};

#define TMNOFLAGS 0L
#define TMREGISTER (1L << 0)
#define TMNOMIGRATE (1L << 1)
#define TMUSEASYNC (1L << 2)
#define TMMIGRATE (1L << 20)
#define TMJOIN (1L << 21)
#define TMMULTIPLE (1L << 22)
#define TMENDRSCAN (1L << 23)
#define TMSTARTRSCAN (1L << 24)
#define TMSUSPEND (1L << 25)
#define TMSUCCESS (1L << 26)
#define TMRESUME (1L << 27)
#define TMNOWAIT (1L << 28)
#define TMFAIL (1L << 29)
#define TMONEPHASE (1L << 30)
#define TMASYNC (1L << 31)

#define XAER_OUTSIDE (-9)
#define XAER_DUPID (-8)
#define XAER_RMFAIL (-7)
#define XAER_PROTO (-6)
#define XAER_INVAL (-5)
#define XAER_NOTA (-4)
#define XAER_RMERR (-3)
#define XAER_ASYNC (-2)
#define XA_OK 0
#define XA_RDONLY 3
#define XA_RETRY 4
#define XA_HEURMIX 5
#define XA_HEURRB 6
#define XA_HEURCOM 7
#define XA_HEURHAZ 8
#define XA_NOMIGRATE 9
#define XA_RBBASE 100
#define XA_RBROLLBACK 100
#define XA_RBCOMMFAIL 101
#define XA_RBDEADLOCK 102
#define XA_RBINTEGRITY 103
#define XA_RBOTHER 104
#define XA_RBPROTO 105
#define XA_RBTIMEOUT 106
#define XA_RBTRANSIENT 107
#define XA_RBEND 107

#endif
/* NOLINTEND */

extern const struct xa_switch_t shmtx_xa_switch;

/* Why this thread's last failed call of the switch failed, where its return code cannot say. */
const char* shmtx_xa_last_error(void); /* NOLINT(modernize-redundant-void-arg) */

#ifdef __cplusplus
}
#endif

#endif
