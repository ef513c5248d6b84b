/* A team of threads that lasts for one call of the kernel. Between calls there is no thread that could spin, or
 * that a fork could lose. */
#pragma once
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <time.h>

enum { MOST_THREADS = 256, CACHE_LINE = 64 };

typedef struct Team Team;
typedef void Work(Team *team, int thread, void *job);

struct Team {
    Work *work;
    void *job;
    int size;
    _Alignas(CACHE_LINE) atomic_int arrived; /* at the barrier */
    atomic_int round;                        /* of the barrier, or 0 until all threads have been started */
};

typedef struct {
    Team *team;
    int thread;
    pthread_t handle;
} Member;

/* Spins for the usual wait of a microsecond, then gives the core away, and then sleeps. */
static void wait_for_next_round(Team *team, int round) {
    enum { SPINS = 2000, YIELDS = 2000 };
    for (long tries = 0; atomic_load_explicit(&team->round, memory_order_acquire) == round; tries++) {
        if (tries > SPINS + YIELDS) nanosleep(&(struct timespec){.tv_nsec = 200000}, NULL);
        else if (tries > SPINS) sched_yield();
    }
}

static void barrier(Team *team) {
    const int round = atomic_load_explicit(&team->round, memory_order_relaxed);
    if (atomic_fetch_add(&team->arrived, 1) + 1 < team->size) {
        wait_for_next_round(team, round);
        return;
    }
    atomic_store_explicit(&team->arrived, 0, memory_order_relaxed);
    atomic_store_explicit(&team->round, round + 1, memory_order_release);
}

static void *run_member(void *given) {
    const Member *member = given;
    wait_for_next_round(member->team, 0);
    member->team->work(member->team, member->thread, member->team->job);
    return NULL;
}

/* Runs `work` on this thread and on as many others as can be started, up to `threads` in all. */
static void run_as_a_team(Work *work, void *job, int threads) {
    Team team = {.work = work, .job = job, .size = 1};
    Member members[MOST_THREADS];
    sigset_t all_signals, usual_mask;
    sigfillset(&all_signals);
    pthread_sigmask(SIG_BLOCK, &all_signals, &usual_mask); /* which the new threads inherit */
    for (; team.size < threads && team.size < MOST_THREADS; team.size++) {
        Member *member = &members[team.size];
        *member = (Member){.team = &team, .thread = team.size};
        if (pthread_create(&member->handle, NULL, run_member, member)) break;
    }
    pthread_sigmask(SIG_SETMASK, &usual_mask, NULL);
    atomic_store(&team.round, 1);
    work(&team, 0, job);
    for (int thread = 1; thread < team.size; thread++) pthread_join(members[thread].handle, NULL);
}
